upstreams:
  - vless://11111111-1111-4111-8111-111111111111@reality.test:443?security=reality&sni=site.test&fp=chrome&pbk=AQIDBAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eHyA&sid=01ab&flow=xtls-rprx-vision#Reality
  - tuic://11111111-1111-4111-8111-111111111111:password@tuic.test:443#Tuic
pools:
  default: { exits: 2 }
routing: { default: direct }
