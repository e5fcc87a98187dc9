auto-reload: true
drain-delay: 10s # longer than the readiness probe and the Service take to let go of a pod
listen: # [::] takes in IPv4, and serves on a host with no IPv6 too
  dns: ["[::]:5300"]
  admin: "[::]:8053"
  # For DNS over TLS, make the Secret sotto-tls and take the marks off these two lines.
  # tls: ["[::]:8530"]
# tls: {certificate: /run/sotto/tls/tls.crt, key: /run/sotto/tls/tls.key}
access:
  allow: [private] # add the pods' network if its addresses are global, as IPv6 ones often are
state-dir: /var/lib/sotto
control-socket: /var/lib/sotto/control.sock
# resolver: {do-not-query: [private]} # no zone's delegation can then aim queries at the cluster
forward:
  # The cluster's DNS: kubectl -n kube-system get service kube-dns
  # Quote an IPv6 address, as in to: ["fd00:10:96::a"].
  - {zone: cluster.local, to: [10.96.0.10], validate: false}
cache:
  size: 256MiB
  shared:
    addresses: ["sotto-valkey:6379"]
    secret-file: /run/sotto/fleet/secret
    password-file: /run/sotto/fleet/password
log:
  format: json
