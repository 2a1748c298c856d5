# Add to .gitlab-ci.yml, beside an audits.toml at the top of your repository.
# Set the CI/CD variable FDP_AUDIT_SOURCE to where fdp-audit lives: git+https://HOST/PATH.git@COMMIT.
# To keep a history on a server, also set FDP_SERVER and the masked variable FDP_API_KEY.
privacy-audit:
  image: python:3.11
  before_script:
    - pip install "$FDP_AUDIT_SOURCE"
  script:
    - >-
      fdp-audit audit --config audits.toml
      --label "commit:$CI_COMMIT_SHA" --label "branch:$CI_COMMIT_REF_NAME"
      --junit privacy/junit.xml --html privacy/report.html --plot privacy/plot.png
  allow_failure:
    exit_codes: 3 # Inconclusive: a warning, where a violation or an error fails the pipeline.
  artifacts:
    when: always
    paths: [privacy/]
    reports:
      junit: privacy/junit.xml
