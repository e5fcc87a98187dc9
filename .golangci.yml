version: "2"
run:
  build-tags: [testclock]
linters:
  enable: [bodyclose, copyloopvar, depguard, errorlint, forbidigo, gocritic, intrange, misspell, nilerr, revive, unconvert, unparam, usestdlibvars]
  settings:
    # The layers of docs/architecture.md, from the top. Each rule keeps one layer's packages from all
    # files but those of that layer and the ones above.
    depguard:
      rules:
        testnet:
          files:
            - &test-files "!$test"
            - &test-helpers "!**/{internal/testnet/*,test/policy,test/worlds,test/lab/*}/*.go"
          deny:
            - {pkg: testing, desc: &for-tests "it is for tests only"}
            - {pkg: github.com/sottodns/sotto/internal/testnet, desc: *for-tests}
            - {pkg: github.com/sottodns/sotto/test, desc: *for-tests}
        cli:
          files: [*test-files, *test-helpers,
            &cli "!**/{internal/cli,cmd,deploy,examples}/**.go", &server "!${base-path}/server/*.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/cli, desc: &higher "it is in a higher layer: see docs/architecture.md"}
        daemon:
          files: [*test-files, *test-helpers, *cli, *server,
            &daemon "!**/internal/daemon/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/daemon, desc: *higher}
        auth:
          files: [*test-files, *test-helpers, *cli, *server, *daemon,
            &auth "!**/internal/auth/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/auth, desc: *higher}
        config:
          files: [*test-files, *test-helpers, *cli, *server, *daemon, *auth,
            &config "!**/internal/config/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/config, desc: *higher}
        serve:
          files: [*test-files, *test-helpers, *cli, *server, *daemon, *auth, *config,
            &serve "!**/internal/serve/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/serve, desc: *higher}
        policy:
          files: [*test-files, *test-helpers, *cli, *server, *daemon, *auth, *config, *serve,
            &policy "!**/internal/policy/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/policy, desc: *higher}
        resolve:
          files: [*test-files, *test-helpers, *cli, *server, *daemon, *auth, *config, *serve, *policy,
            &resolve "!**/{resolver,internal/resolve}/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/resolver, desc: *higher}
            - {pkg: github.com/sottodns/sotto/internal/resolve, desc: *higher}
        zone:
          files: [*test-files, *test-helpers, *cli, *server, *daemon, *auth, *config, *serve, *policy, *resolve,
            &zone "!**/{internal/zone,cache,validator,trustanchors,dnsenc}/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/zone, desc: *higher}
        net:
          files: [*test-files, *test-helpers, *cli, *server, *daemon, *auth, *config, *serve, *policy, *resolve, *zone,
            &net "!**/internal/net/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/net, desc: *higher}
        daemon-apart:
          files: [*test-files, "**/internal/daemon/**.go"]
          deny:
            - {pkg: github.com/sottodns/sotto/internal/auth, desc: "the resolver and the authority stand apart"}
        no-sockets:
          files: [*test-files, "**/{cache,validator,trustanchors,dnsenc,dnswire,internal/wire,internal/sys}/**.go"]
          deny:
            - {pkg: net$, desc: &no-socket "this package opens no socket"}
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
