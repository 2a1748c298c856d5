# Save as .github/workflows/privacy.yml, beside an audits.toml at the top of your repository.
# Set the repository variable FDP_AUDIT_SOURCE to where fdp-audit lives: git+https://HOST/PATH.git@COMMIT.
# To keep a history on a server, also set the variable FDP_SERVER and the secret FDP_API_KEY.
name: Privacy audit

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  audit:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install fdp-audit
        run: pip install "$FDP_AUDIT_SOURCE"
        env:
          FDP_AUDIT_SOURCE: ${{ vars.FDP_AUDIT_SOURCE }}
      - name: Audit
        run: >-
          fdp-audit audit --config audits.toml --label "commit:$GITHUB_SHA"
          --markdown "$GITHUB_STEP_SUMMARY" --junit privacy/junit.xml
          --html privacy/report.html --plot privacy/plot.png
        env:
          FDP_SERVER: ${{ vars.FDP_SERVER }}
          FDP_API_KEY: ${{ secrets.FDP_API_KEY }}
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: privacy-reports
          path: privacy/
