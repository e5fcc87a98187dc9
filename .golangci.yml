version: "2"
run:
  build-tags: [testclock]
linters:
  enable: [bodyclose, copyloopvar, depguard, errorlint, forbidigo, gocritic, intrange, misspell, nilerr, revive, unconvert, unparam, usestdlibvars]
  settings:
    # The layers of docs/architecture.md, from the top. Each rule names a layer's packages, and keeps
    # them from all files but those of that layer and the ones above. A package that is in no layer
    # here counts as part of the base.
    depguard:
      rules:
        test-helpers:
          files:
            - &test-files "!$test"
            - &test-helpers "!**/{internal/dnstest,internal/memnet,daemontest,test/policy,test/lab/*}/*.go"
          deny:
            - {pkg: testing, desc: &for-tests "it is for tests only"}
            - {pkg: github.com/sottodns/sotto/internal/dnstest, desc: *for-tests}
            - {pkg: github.com/sottodns/sotto/internal/memnet, desc: *for-tests}
            - {pkg: github.com/sottodns/sotto/internal/daemon/daemontest, desc: *for-tests}
            - {pkg: github.com/sottodns/sotto/test, desc: *for-tests}
        commands:
          files: [*test-files, *test-helpers,
            &commands "!**/{internal/cli,internal/query,internal/doctor,internal/demo,cmd/sotto,deploy/manual}/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/cli, desc: &higher "it is in a higher layer: see docs/architecture.md"}
            - {pkg: github.com/sottodns/sotto/internal/query, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/doctor, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/demo, desc: *higher}
        assembly:
          files: [*test-files, *test-helpers, *commands,
            &assembly "!**/{internal/config,internal/setup,internal/daemon,internal/admin}/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/config, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/setup, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/daemon, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/admin, desc: *higher}
        services:
          files: [*test-files, *test-helpers, *commands, *assembly,
            &services "!**/{internal/server,internal/policy,internal/authority,internal/localroot,internal/fleet,internal/policy/*,internal/authority/*}/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/server, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/policy, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/authority, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/localroot, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/fleet, desc: *higher}
        network:
          files: [*test-files, *test-helpers, *commands, *assembly, *services,
            &network "!**/{internal/listener,internal/tap,internal/xfr}/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/listener, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/tap, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/xfr, desc: *higher}
        resolution:
          files: [*test-files, *test-helpers, *commands, *assembly, *services, *network,
            &resolution "!**/{resolver,internal/upstream,internal/transport,internal/sockaddr}/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/resolver, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/upstream, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/transport, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/sockaddr, desc: *higher}
        data:
          files: [*test-files, *test-helpers, *commands, *assembly, *services, *network, *resolution,
            &data "!**/{cache,validator,trustanchors,dnsenc,internal/algorithm,internal/envelope,internal/zone,internal/zonetext,internal/signer,internal/record,internal/tsig,internal/question,internal/top}/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/cache, desc: *higher}
            - {pkg: github.com/sottodns/sotto/validator, desc: *higher}
            - {pkg: github.com/sottodns/sotto/trustanchors, desc: *higher}
            - {pkg: github.com/sottodns/sotto/dnsenc, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/algorithm, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/envelope, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/zone, desc: *higher} # and zonetext: these are prefixes
            - {pkg: github.com/sottodns/sotto/internal/signer, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/record, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/tsig, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/question, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/top, desc: *higher}
        no-sockets:
          files: [*test-files, *test-helpers, *commands, *assembly, *services, *network, *resolution]
          deny:
            - {pkg: net$, desc: &no-socket "the two lowest layers open no socket"}
            - {pkg: net/http, desc: *no-socket}
            - {pkg: crypto/tls, desc: *no-socket}
            - {pkg: github.com/quic-go, desc: *no-socket}
        library-parts:
          files: [*test-files, "**/{cache,validator,dnsenc}/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/cache, desc: &alone "the cache, the validator and dnsenc each stand alone"}
            - {pkg: github.com/sottodns/sotto/validator, desc: *alone}
            - {pkg: github.com/sottodns/sotto/trustanchors, desc: *alone}
    forbidigo:
      forbid:
        - pattern: ^dns\.(Client|Conn|Dial.*|Exchange.*|ListenAndServe.*|Server|Transfer)$
          msg: sockets belong to packages transport, listener and xfr
    misspell:
      ignore-rules: [minimise, minimisation]
  exclusions:
    presets: [std-error-handling]
    rules:
      - {path: (_test\.go$|^test/), linters: [forbidigo]}
formatters:
  enable: [gofmt, goimports]
