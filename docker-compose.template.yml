# Written by `exitpool generate`. Edit the profile instead.
# The supervisor decides what runs in the exit slots, and keeps this file in step.
name: {{quote project}}

x-common: &common
  user: {{quote user}}
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_signal: SIGTERM
  logging:
    driver: json-file
    options: { max-size: 2m }

services:
{{#each services}}
  {{name}}:
    <<: *common
    image: {{quote image}}
    command: {{quote command}}
{{#if init}}
    init: true
{{/if}}
{{#if supervised}}
    labels: { exitpool.supervised: "true" }
{{/if}}
{{#if supervisor}}
    # It starts last and stops first, so it never restarts what Compose is stopping.
    depends_on:
{{#each supervisor.after}}
      {{this}}: { condition: service_started, restart: true }
{{/each}}
    group_add: [{{quote supervisor.group}}]
    labels: { exitpool.settings: {{quote supervisor.settings}} }
{{/if}}
{{#if ports}}
    ports: {{quote ports}}
{{/if}}
{{#if tmpfs}}
    tmpfs: {{quote tmpfs}}
{{/if}}
{{#if env}}
    environment: {{quote env}}
{{/if}}
    sysctls: { net.ipv4.ip_unprivileged_port_start: "0" }
    networks:
      cluster: {{#if address}}{ ipv4_address: {{address}} }{{else}}{ }{{/if}}
    volumes:
{{#each mounts}}
      - { type: bind, source: {{quote source}}, target: {{quote target}}, {{#unless writable}}read_only: true, {{/unless}}bind: { create_host_path: false } }
{{/each}}
{{/each}}
{{#if unused}}
  # These do not run. Compose pulls their images now, and removes their containers at `up` and at `down`.
{{/if}}
{{#each unused}}
  {{name}}: { image: {{quote image}}, network_mode: none, scale: 0 }
{{/each}}

networks:
  cluster:
    driver: bridge
    driver_opts:
      com.docker.network.bridge.name: {{quote network.interface}}
    ipam:
      config:
        - { subnet: {{network.subnet}}, gateway: {{network.router}}, ip_range: {{network.forwarders}} }
