# Written by `exitpool generate`. Edit the profile instead.
# The supervisor decides what runs in the exit slots, and keeps this file in step.
name: "exitpool-07abcd"

x-common: &common
  user: "1000:1000"
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_signal: SIGTERM
  logging:
    driver: json-file
    options: { max-size: 2m }

services:
  gateway:
    <<: *common
    image: "node:24.19.0-alpine"
    command: ["/host/opt/exitpool/dist/gateway/main.cjs","/etc/exitpool/plan.json"]
    init: true
    labels: { exitpool.supervised: "true" }
    ports: ["0.0.0.0:1080:1080","0.0.0.0:1080:1080/udp","0.0.0.0:8118:8118","0.0.0.0:8118:8118/udp"]
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: { ipv4_address: 10.213.7.2 }
    volumes:
      - { type: bind, source: "/srv/exitpool/gateway", target: "/etc/exitpool", read_only: true, bind: { create_host_path: false } }
      - { type: bind, source: "/srv/exitpool/access", target: "/var/log/exitpool", bind: { create_host_path: false } }
      - { type: bind, source: "/opt/exitpool", target: "/host/opt/exitpool", read_only: true, bind: { create_host_path: false } }
  haproxy:
    <<: *common
    image: "haproxy:3.2.22-alpine"
    command: ["-W","-db","-S","/run/exitpool/master.sock,mode,600","-f","/usr/local/etc/haproxy/haproxy.cfg"]
    labels: { exitpool.supervised: "true" }
    ports: ["127.0.0.1:8080:8080","0.0.0.0:8444:8444"]
    tmpfs: ["/run/exitpool:mode=1777"]
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: { ipv4_address: 10.213.7.3 }
    volumes:
      - { type: bind, source: "/srv/exitpool/haproxy", target: "/usr/local/etc/haproxy", read_only: true, bind: { create_host_path: false } }
  share:
    <<: *common
    image: "ghcr.io/xtls/xray-core:26.3.27"
    command: ["run","-c","/etc/exitpool/xray.json"]
    labels: { exitpool.supervised: "true" }
    ports: ["0.0.0.0:8443:8443"]
    tmpfs: ["/usr/local/etc/xray","/var/log/xray"]
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: { ipv4_address: 10.213.7.7 }
    volumes:
      - { type: bind, source: "/srv/exitpool/share", target: "/etc/exitpool", read_only: true, bind: { create_host_path: false } }
  port-8119:
    <<: *common
    image: "haproxy:3.2.22-alpine"
    command: ["-f","/usr/local/etc/haproxy/haproxy.cfg"]
    labels: { exitpool.supervised: "true" }
    ports: ["0.0.0.0:8119:8119"]
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: { }
    volumes:
      - { type: bind, source: "/srv/exitpool/doors/port-8119", target: "/usr/local/etc/haproxy", read_only: true, bind: { create_host_path: false } }
  exit-1:
    <<: *common
    image: "ghcr.io/v2fly/v2ray:v5.52.0-extra"
    command: ["run","-c","/etc/exitpool/v2ray.json"]
    labels: { exitpool.supervised: "true" }
    environment: {"GOMAXPROCS":"1"}
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: { ipv4_address: 10.213.7.21 }
    volumes:
      - { type: bind, source: "/srv/exitpool/exits/exit-1", target: "/etc/exitpool", read_only: true, bind: { create_host_path: false } }
  redis:
    <<: *common
    image: "redis:7.2.16-alpine"
    command: ["/usr/local/bin/redis-server","/data/redis.conf"]
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: { ipv4_address: 10.213.7.4 }
    volumes:
      - { type: bind, source: "/srv/exitpool/redis", target: "/data", bind: { create_host_path: false } }
  supervisor:
    <<: *common
    image: "node:24.19.0-alpine"
    command: ["node","/host/opt/exitpool/dist/cli/main.js","supervise","--dir","/state"]
    # It starts last and stops first, so it never restarts what Compose is stopping.
    depends_on:
      gateway: { condition: service_started, restart: true }
      haproxy: { condition: service_started, restart: true }
      share: { condition: service_started, restart: true }
      port-8119: { condition: service_started, restart: true }
      exit-1: { condition: service_started, restart: true }
      redis: { condition: service_started, restart: true }
      exit-2: { condition: service_started, restart: true }
      exit-3: { condition: service_started, restart: true }
      scout: { condition: service_started, restart: true }
    group_add: ["999"]
    labels: { exitpool.settings: "16f4f3f8ef8f" }
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: { ipv4_address: 10.213.7.5 }
    volumes:
      - { type: bind, source: "/srv/exitpool", target: "/state", bind: { create_host_path: false } }
      - { type: bind, source: "/var/run/docker.sock", target: "/var/run/docker.sock", bind: { create_host_path: false } }
      - { type: bind, source: "/etc/exitpool", target: "/host/etc/exitpool", read_only: true, bind: { create_host_path: false } }
      - { type: bind, source: "/opt/exitpool", target: "/host/opt/exitpool", read_only: true, bind: { create_host_path: false } }
  # These do not run. Compose pulls their images now, and removes their containers at `up` and at `down`.
  exit-2: { image: "node:24.19.0-alpine", network_mode: none, scale: 0 }
  exit-3: { image: "node:24.19.0-alpine", network_mode: none, scale: 0 }
  scout: { image: "node:24.19.0-alpine", network_mode: none, scale: 0 }
  image-v2ray: { image: "ghcr.io/v2fly/v2ray:v5.52.0-extra", network_mode: none, scale: 0 }

networks:
  cluster:
    driver: bridge
    driver_opts:
      com.docker.network.bridge.name: "exitpool-07abcd"
    ipam:
      config:
        - { subnet: 10.213.7.0/24, gateway: 10.213.7.1, ip_range: 10.213.7.224/27 }
