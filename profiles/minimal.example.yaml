# An exitpool profile. Only upstreams or subscriptions is required; docs/profile.md lists every key.
# It holds passwords, so keep it private. ${NAME} reads the environment, and paths start at this file's folder.
version: 1

# Your servers, as share links:
#   - 'vless://...#tokyo'
#   - { link: 'vmess://...', name: home, country: jp }
upstreams:

# Lists of servers, from a provider or a file:
#   - { name: provider, url: 'https://...', refresh: 6h }
#   - { name: mine, file: links.txt }
subscriptions:

# The settings below are the defaults. To change one, remove the # before it and before its section.

# Where apps connect, and where the admin pages are.
# listen:
#   socks: 127.0.0.1:1080
#   http: 127.0.0.1:8118
#   admin: 127.0.0.1:8080

# How many servers are in use at once.
# pools:
#   default:
#     exits: { min: 4, max: 8 }

# A server counts as alive while this address answers through it.
# health:
#   url: http://www.gstatic.com/generate_204
#   interval: 30s
