# Prometheus rules. SottoDown expects the scrape job to be named "sotto".
groups:
  - name: sotto
    rules:
      - alert: SottoDown
        expr: >-
          up{job="sotto"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Prometheus cannot reach {{ $labels.instance }}.'
          description: 'Check that the process runs, and that listen.admin is set.'
      - alert: SottoFailingQueries
        expr: >-
          sum by (instance) (rate(sotto_queries_total{rcode="SERVFAIL"}[5m]))
          / sum by (instance) (rate(sotto_queries_total[5m])) > 0.05
          and sum by (instance) (rate(sotto_queries_total[5m])) > 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} fails {{ $value | humanizePercentage }} of its queries.'
          description: '"sotto ctl status" lists the latest failures with their causes.'
      # Some zone is always broken somewhere, so this and the next ask for one reply in 10,000 as well.
      - alert: SottoZoneFailing
        expr: >-
          sotto_worst_zone_failures > 10
          and on (instance) max by (instance) (sotto_worst_zone_failures) / 60
          > 0.0001 * sum by (instance) (rate(sotto_queries_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'One zone fails {{ $value | humanize }} times a minute at {{ $labels.instance }}.'
          description: '"sotto ctl top" names it, and "sotto ctl status" lists the latest failures. "sotto ctl trace NAME" shows the cause.'
      - alert: SottoBogusAnswers
        expr: >-
          sum by (instance) (rate(sotto_dnssec_answers_total{verdict="bogus"}[5m])) > 0.1
          and sum by (instance) (rate(sotto_dnssec_answers_total{verdict="bogus"}[5m]))
          > 0.0001 * sum by (instance) (rate(sotto_queries_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanize }} answers a second fail validation at {{ $labels.instance }}.'
          description: '"sotto ctl top" and the log name the zone. If its owner is at fault, "sotto ctl nta add ZONE" lets it through for a while.'
      - alert: SottoServingStale
        expr: >-
          sum by (instance) (rate(sotto_stale_answers_total[5m]))
          / sum by (instance) (rate(sotto_queries_total[5m])) > 0.01
          and sum by (instance) (rate(sotto_queries_total[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the answers of {{ $labels.instance }} are stale.'
          description: 'A busy zone is down, or the way out is. "sotto ctl top" lists the names among the failures.'
      - alert: SottoSlowAnswers
        expr: >-
          1 - sum by (instance) (rate(sotto_answer_seconds_bucket{le="0.5"}[5m]))
          / sum by (instance) (rate(sotto_answer_seconds_count[5m])) > 0.05
          and sum by (instance) (rate(sotto_queries_total[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the answers of {{ $labels.instance }} take over half a second.'
          description: 'Compare the families and forwarders on the dashboard. "sotto ctl upstreams" lists the servers.'
      - alert: SottoWayOutDead
        expr: >-
          sotto_way_out_dead == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has lost its way out, and says that it is not ready.'
          description: '"sotto doctor" checks its network. It is ready again by itself once that works.'
      - alert: SottoFamilyFailing
        expr: >-
          sum by (instance, family) (rate(sotto_upstream_exchanges_total{result=~"timeout|error"}[5m]))
          / sum by (instance, family) (rate(sotto_upstream_exchanges_total[5m])) > 0.5
          and sum by (instance, family) (rate(sotto_upstream_exchanges_total[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of what {{ $labels.instance }} asks by {{ $labels.family }} gets no reply.'
          description: 'Mend that route, or set resolver.{{ $labels.family }} to false meanwhile.'
      - alert: SottoForwarderFailing
        expr: >-
          sum by (instance, forwarder) (rate(sotto_forwarder_exchanges_total{result!~"NOERROR|NXDOMAIN"}[5m]))
          / sum by (instance, forwarder) (rate(sotto_forwarder_exchanges_total[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.forwarder }} fails {{ $value | humanizePercentage }} of what {{ $labels.instance }} asks it.'
          description: '"sotto ctl forward list" shows its zones, and whether they have other servers.'
      - alert: SottoDroppingConnections
        expr: >-
          rate(sotto_connections_dropped_total[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has no room for more connections.'
          description: 'Look for one heavy client. Otherwise raise limits.connections, and the limit on open files.'
      - alert: SottoSheddingQueries
        expr: >-
          sum by (instance) (rate(sotto_queries_total{source="shed"}[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} is turning queries away.'
          description: 'Look for a flood or a slow zone. Otherwise add instances, or raise limits.in-flight.'
      - alert: SottoKernelDrops
        expr: >-
          rate(sotto_udp_kernel_drops_total[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Queries to {{ $labels.instance }} are lost before it reads them.'
          description: '"sotto ctl top" shows a flood. Otherwise add cores or instances, and check net.core.rmem_max.'
      - alert: SottoZoneFlooded
        expr: >-
          sotto_flooded_zones > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} is holding back new names in a flooded zone.'
          description: '"sotto ctl top" lists the zones that fail, and the busiest clients.'
      - alert: SottoStillDraining
        expr: >-
          sotto_draining == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has been draining for an hour.'
          description: 'Restart it, or run "sotto ctl drain stop".'
      - alert: SottoUpstreamTimeouts
        expr: >-
          sum by (instance) (rate(sotto_upstream_timeouts_total[5m]))
          / sum by (instance) (rate(sotto_upstream_queries_total[5m])) > 0.2
          and sum by (instance) (rate(sotto_upstream_queries_total[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of the queries that {{ $labels.instance }} sends get no reply.'
          description: 'Check its way out, by IPv6 too. "sotto ctl upstreams" lists the servers.'
      - alert: SottoPanicked
        expr: >-
          increase(sotto_panics_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} survived a fault in sotto.'
          description: 'Please report it, with the stack from the log.'
      - alert: SottoLogDropped
        expr: >-
          increase(sotto_log_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} is dropping lines of its log.'
          description: 'Whatever reads its standard error is slow or gone. Queries are still answered.'
      - alert: SottoCertificateExpiring
        expr: >-
          (sotto_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The certificate of {{ $labels.instance }} has less than two weeks left.'
          description: 'Renew the files in tls.certificate and tls.key. sotto takes them up by itself.'
      - alert: SottoCertificateExpired
        expr: >-
          (sotto_certificate_expiry_timestamp_seconds > 0) < time()
        labels: {severity: critical}
        annotations:
          summary: 'The certificate of {{ $labels.instance }} has expired.'
          description: 'Clients that verify it cannot use TLS, HTTPS or QUIC. Renew the files in tls.certificate and tls.key.'
      - alert: SottoReloadFailed
        expr: >-
          sotto_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} runs on old settings, and may not survive a restart.'
          description: '"sotto ctl status" names the mistake.'
      - alert: SottoRestartDue
        expr: >-
          sotto_restart_due == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has changed settings that wait for a restart.'
          description: '"sotto ctl status" names them.'
      - alert: SottoNegativeAnchorMended
        expr: >-
          sotto_negative_anchors_mended > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} does not validate a zone that is sound again.'
          description: '"sotto ctl nta list" names it, and "sotto ctl nta remove ZONE" ends that.'
      - alert: SottoBlocklistFailing
        expr: >-
          sotto_blocklist_failing == 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot refresh {{ $labels.list }}.'
          description: 'The last good copy stays in force. The log gives the cause.'
      - alert: SottoPolicyZoneFailing
        expr: >-
          sotto_rpz_failing == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot refresh the policy zone {{ $labels.zone }}.'
          description: 'The last good copy stays in force, without any newer rules. The log gives the cause.'
      - alert: SottoSharedCacheDown
        expr: >-
          avg_over_time(sotto_shared_cache_up[5m]) < 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} resolves without the shared cache.'
          description: 'The store is dead, or slower than cache.shared.timeout. The log says which.'
      - alert: SottoSharedCacheRejected
        expr: >-
          sum by (instance) (rate(sotto_shared_cache_reads_total{result="rejected"}[5m]))
          / sum by (instance) (rate(sotto_shared_cache_reads_total[5m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} is refusing entries of the shared cache.'
          description: 'Compare the clocks of the instances. If they agree, something else writes to the store.'
      - alert: SottoLocalRootUnused
        expr: >-
          sotto_local_root_active == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has no sound copy of the root, and asks the root servers.'
          description: '"sotto ctl status" says why.'
      - alert: SottoLocalRootExpiring
        expr: >-
          sotto_local_root_expiry_timestamp_seconds - time() < 2 * 86400
          and sotto_local_root_active == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The copy of the root on {{ $labels.instance }} runs out within two days.'
          description: 'Check the primaries, or whatever renews the file.'
