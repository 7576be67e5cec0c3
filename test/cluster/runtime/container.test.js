import { expect, test } from 'vitest';
import { containerFor } from '../../../src/cluster/runtime/compose/container.ts';

test("a container made through the engine's API has what the Compose template declares", () => {
  const container = {
    address: '10.213.7.3',
    publishes: [
      { host: '127.0.0.1', port: 1080, udp: true },
      { host: '::1', port: 8404 },
    ],
    mounts: [
      { source: '/srv/a $HOME: "b"', target: '/etc/exitpool' },
      { source: '/srv/log', target: '/var/log', writable: true },
    ],
    tmpfs: ['/run/exitpool:mode=1777', '/var/log/xray'],
  };
  const spec = { name: 'haproxy', program: 'haproxy:3', args: ['-f', '$$'], env: { ONE: '1' }, container };
  expect(containerFor(spec, { name: 'demo', network: 'net', user: '1000:1000' }, 'digest')).toMatchObject({
    name: 'demo-haproxy-1',
    Image: 'haproxy:3',
    Cmd: ['-f', '$$'],
    Env: ['ONE=1'],
    User: '1000:1000',
    Labels: { 'exitpool.supervised': 'true' },
    StopSignal: 'SIGTERM',
    HostConfig: {
      PortBindings: {
        '1080/tcp': [{ HostIp: '127.0.0.1', HostPort: '1080' }],
        '1080/udp': [{ HostIp: '127.0.0.1', HostPort: '1080' }],
        '8404/tcp': [{ HostIp: '::1', HostPort: '8404' }],
      },
      RestartPolicy: { Name: 'unless-stopped' },
      CapDrop: ['ALL'],
      SecurityOpt: ['no-new-privileges:true'],
      Sysctls: { 'net.ipv4.ip_unprivileged_port_start': '0' },
      LogConfig: { Type: 'json-file', Config: { 'max-size': '2m' } },
      Tmpfs: { '/run/exitpool': 'mode=1777', '/var/log/xray': '' },
      Mounts: [
        { Source: '/srv/a $HOME: "b"', Target: '/etc/exitpool', ReadOnly: true },
        { Source: '/srv/log', Target: '/var/log', ReadOnly: undefined },
      ],
    },
    NetworkingConfig: { EndpointsConfig: { net: { IPAMConfig: { IPv4Address: '10.213.7.3' } } } },
  });
});
