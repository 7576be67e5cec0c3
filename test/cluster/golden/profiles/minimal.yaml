upstreams:
  - vless://11111111-1111-4111-8111-111111111111@tokyo.test:443?security=tls&type=ws&path=%2Fws#Tokyo
pools:
  default: { exits: 1 }
