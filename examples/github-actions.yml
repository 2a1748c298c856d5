# Save as .github/workflows/privacy.yml, beside an audits.toml at the top of your repository.
# To keep a history on a server, set the repository variable FDP_SERVER and the secret FDP_API_KEY.
# A pull request from a fork gets neither. It is audited all the same, and leaves no history.
name: Privacy audit

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

env:
  # Where fdp-audit lives. It stands here, not in a repository variable, so that forks get it too.
  FDP_AUDIT_SOURCE: git+https://HOST/PATH.git@COMMIT

jobs:
  audit:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install fdp-audit
        run: pip install "$FDP_AUDIT_SOURCE"
      - name: Audit
        # With exec, cancelling the job signals the command and not only its shell.
        run: >-
          exec fdp-audit audit --config audits.toml
          --label "commit:$GITHUB_SHA" --label "branch:$GITHUB_REF_NAME"
          --markdown "$GITHUB_STEP_SUMMARY" --junit privacy/junit.xml
          --html privacy/report.html --plot privacy/plot.png
        env:
          FDP_SERVER: ${{ !github.event.pull_request.head.repo.fork && vars.FDP_SERVER || '' }}
          FDP_API_KEY: ${{ secrets.FDP_API_KEY }}
      - uses: actions/upload-artifact@v6
        if: always()
        with:
          name: privacy-reports
          path: privacy/
