# sotto's settings. docs/configuration.md describes them all, and `sotto check --print` shows those
# in force. After a change, run `sotto ctl reload`.

# Trust anchors' state, downloaded lists and the saved cache.
state-dir: /var/lib/sotto

# As it stands, sotto answers this host alone, on port 53. To serve a home network too:
#
# listen:
#   dns: ["127.0.0.1:53", "192.168.1.2:53"]
# access:
#   allow: [private]

# Any zone can name servers inside your network, and so have queries sent there. To prevent that
# (zones under `forward` still work):
#
# resolver:
#   do-not-query: [private]
