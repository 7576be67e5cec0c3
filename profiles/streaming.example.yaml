# An exitpool profile: each streaming site sees one country, and everything else takes the best servers.
# It holds passwords, so keep it private. docs/profile.md lists every key.
version: 1

# Your servers, as share links. A flag, a code or a place in the name gives the country.
upstreams:

# Lists of servers, from a provider or a file.
subscriptions:

pools:
  # While no server in Japan works, the nearest country with a pool stands in.
  jp: { match: { country: jp }, exits: 2, fallback: region }

# A rule to a country code makes that pool by itself. Without a fallback, its sites fail rather than see another country.
routing:
  rules:
    - { domain: ['geosite:netflix', 'geosite:disney'], to: us }
    - { domain: 'geosite:bbc', to: gb }
    - { domain: ['geosite:abema', 'geosite:niconico'], to: jp }

# Sort servers by where they really come out, and not by their names:
# egress: { trust: true }
