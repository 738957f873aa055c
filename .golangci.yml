version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocognit, gocritic, misspell, nilerr, nolintlint, revive, unconvert, usetesting]
  settings:
    gocognit: {min-complexity: 30}
    misspell: {locale: UK, ignore-rules: [analog, dialog, dialogs, authorization, unauthorized, authorized, authorize, authorizations, canceled, color, initialize, center, program, catalog]}
    nolintlint: {require-explanation: true, require-specific: true}
    depguard:
      rules:
        configs:
          files: ["**/configs/**", "!$test"]
          deny: &everything
            - {pkg: github.com/crosspatch-iwf/crosspatch/mcptt, desc: imports point one way}
            - {pkg: github.com/crosspatch-iwf/crosspatch/lmr, desc: imports point one way}
            - {pkg: github.com/crosspatch-iwf/crosspatch/iwf, desc: imports point one way}
            - {pkg: github.com/crosspatch-iwf/crosspatch/api, desc: imports point one way}
        codec:
          files: ["**/codec/**"]
          deny: *everything
        lmr:
          files: ["**/lmr/**"]
          deny:
            - {pkg: github.com/crosspatch-iwf/crosspatch/mcptt, desc: a radio link knows no MCPTT}
            - {pkg: github.com/crosspatch-iwf/crosspatch/iwf, desc: a radio link knows no MCPTT}
        mcptt:
          files: ["**/mcptt/**"]
          deny:
            - {pkg: github.com/crosspatch-iwf/crosspatch/lmr, desc: the server knows no radio}
            - {pkg: github.com/crosspatch-iwf/crosspatch/iwf, desc: the server knows no radio}
        core:
          files: ["**/mcptt/internal/core/**", "**/mcptt/internal/arbiter/**"]
          deny:
            - {pkg: github.com/emiago/sipgo, desc: protocol decisions stay apart from SIP}
            - {pkg: github.com/crosspatch-iwf/crosspatch/internal/sipx, desc: protocol decisions stay apart from SIP}
        iwf:
          files: ["**/iwf/**", "!$test"]
          deny:
            - {pkg: github.com/crosspatch-iwf/crosspatch/lmr/, desc: the mapper knows no radio protocol}
            - {pkg: github.com/crosspatch-iwf/crosspatch/api, desc: imports point one way}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
