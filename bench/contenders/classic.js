/** The hand-written cluster that exitpool replaces: v2ray, a VMess hop through HAProxy, and a v2ray for each exit. */
import { randomUUID } from 'node:crypto';
import { programOnPath } from '../../test/lab/binaries.js';
import { freePort } from '../../test/lab/index.js';
import { socksInbound, startProgram, startV2ray, versionOf, vmessOutbound } from './programs.js';

const host = '127.0.0.1';
const alterId = 64;

export const classic = ({ mux }) => ({
  hasExits: true,
  version: async () => `on HAProxy ${await versionOf(programOnPath('haproxy'), '-v')}`,
  async start(lab, { servers, socks, healthUrl }) {
    const hop = { name: 'hop', host, port: await freePort(), secret: randomUUID(), alterId };
    const health = new URL(healthUrl);
    const exits = await Promise.all(servers.map((server) => startExit(lab, { server, hop, health, mux })));
    const haproxy = await startProgram(lab, {
      binary: programOnPath('haproxy'),
      args: (path) => ['-db', '-f', path],
      config: haproxyConfig(hop, exits, health),
      listen: hop,
    });
    const entry = await startV2ray(lab, { inbounds: [socksInbound(socks)], outbounds: [vmessOutbound(hop)] }, socks);
    const programs = { entry, haproxy, ...Object.fromEntries(exits.map((exit, index) => [`exit-${index}`, exit])) };
    return {
      processes: async () => Object.fromEntries(Object.entries(programs).map(([name, { pid }]) => [name, pid])),
      killExits: (dying) => Promise.all(dying.map((server) => exits[servers.indexOf(server)].close())),
      ejections: async () => haproxy.output().match(/Server \S+ is DOWN/g)?.length ?? 0,
      close: () => Promise.all(Object.values(programs).map((each) => each.close())),
    };
  },
});

async function startExit(lab, { server, hop, health, mux }) {
  const [port, checkPort] = [await freePort(), await freePort()];
  const site = { address: health.hostname, port: Number(health.port), network: 'tcp' };
  const config = {
    inbounds: [
      { listen: host, port, protocol: 'vmess', settings: { clients: [{ id: hop.secret, alterId }] } },
      { listen: host, port: checkPort, protocol: 'dokodemo-door', settings: site },
    ],
    outbounds: [{ ...vmessOutbound(server), mux: { enabled: mux, concurrency: 64 } }],
  };
  return { port, checkPort, ...(await startV2ray(lab, config, { host, port })) };
}

function haproxyConfig(hop, exits, health) {
  const serverLine = ({ port, checkPort }, index) =>
    `  server exit-${index} ${host}:${port} check port ${checkPort} inter 2s fall 3 rise 2`;
  return `global
  maxconn 8000
defaults
  mode tcp
  timeout connect 5s
  timeout client 5m
  timeout server 5m
listen exits
  bind ${host}:${hop.port}
  balance leastconn
  option httpchk
  http-check send meth GET uri ${health.pathname} ver HTTP/1.1 hdr Host ${health.host}
  http-check expect status 204
${exits.map(serverLine).join('\n')}
`;
}
