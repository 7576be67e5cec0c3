# An exitpool profile for crawling: every server that works, each at an address of its own, used in turn.
# It holds passwords, so keep it private. docs/profile.md lists every key.
version: 1

# Your servers, as share links.
upstreams:

# Lists of servers, from a provider or a file.
subscriptions:

pools:
  default:
    exits: all
    affinity: none
    # No two exits share an outgoing address. With a health.url of your own, this needs an egress.url too.
    distinct: true

# Every exit takes its turn whatever its speed, so tests would only use up data.
speedTest: false
