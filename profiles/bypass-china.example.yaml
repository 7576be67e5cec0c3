# An exitpool profile: mainland China goes direct, adverts are blocked, and the rest is proxied.
# It holds passwords, so keep it private. docs/profile.md lists every key.
version: 1

# Your servers, as share links.
upstreams:

# Lists of servers, from a provider or a file.
subscriptions:

# The lists are downloaded when first needed: through an exit, if GitHub is blocked.
routing:
  rules:
    - { domain: 'geosite:category-ads-all', to: reject }
    - { domain: 'geosite:cn', to: direct }
    - { ip: 'geoip:cn', to: direct }

# If your servers' names resolve wrongly, look them up over HTTPS:
# dns: https://223.5.5.5/dns-query
