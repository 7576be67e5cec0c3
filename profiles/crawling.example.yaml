# An exitpool profile for crawling: many exits, each at an address of its own, used in turn and changed over time.
# It holds passwords, so keep it private. docs/profile.md lists every key.
version: 1

# Your servers, as share links.
upstreams:

# Lists of servers, from a provider or a file.
subscriptions:

pools:
  default:
    exits: 16
    strategy: round_robin
    objective: alive
    affinity: none
    distinct: true
    rotate: 10m

# Every exit takes its turn whatever its speed, so tests would only use up data.
speedTest: false
