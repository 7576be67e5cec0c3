/** Balancers in one process, at their defaults but for the health URL and the log level. */
import { stringify } from 'yaml';
import { coreBinary, mihomoBinary } from '../../test/lab/binaries.js';
import { QUIET, socksInbound, startProgram, startV2ray, versionOf, vmessOutbound } from './programs.js';

const runArguments = (path) => ['run', '-c', path];
const namesOf = (servers) => servers.map(({ name }) => name);

function balanced(servers, socks, strategy) {
  return {
    inbounds: [socksInbound(socks)],
    outbounds: servers.map(vmessOutbound),
    routing: {
      balancers: [{ tag: 'all', selector: namesOf(servers), strategy }],
      rules: [{ type: 'field', network: 'tcp,udp', balancerTag: 'all' }],
    },
  };
}

function peer(binary, versionArguments, launch) {
  return {
    version: async () => versionOf(await binary(), ...versionArguments),
    async start(lab, options) {
      const { pid, close } = await launch(lab, options, await binary());
      return { processes: async () => ({ core: pid }), freeze: () => process.kill(pid, 'SIGSTOP'), close };
    },
  };
}

export const v2ray = peer(
  () => coreBinary('v2ray4'),
  ['-version', 'version'],
  (lab, { servers, socks }) => startV2ray(lab, balanced(servers, socks), socks),
);

export const xray = peer(
  () => coreBinary('xray'),
  ['version'],
  (lab, { servers, socks, healthUrl }, binary) => {
    const observatory = { subjectSelector: namesOf(servers), probeUrl: healthUrl };
    const config = { log: QUIET, ...balanced(servers, socks, { type: 'leastPing' }), observatory };
    return startProgram(lab, { binary, args: runArguments, config, listen: socks });
  },
);

export const singBox = peer(
  () => coreBinary('sing-box'),
  ['version'],
  (lab, { servers, socks, healthUrl }, binary) => {
    const outbounds = servers.map(({ name, host, port, secret }) => {
      return { type: 'vmess', tag: name, server: host, server_port: port, uuid: secret, security: 'auto' };
    });
    const config = {
      log: { level: 'error' },
      inbounds: [{ type: 'socks', listen: socks.host, listen_port: socks.port }],
      outbounds: [{ type: 'urltest', tag: 'all', outbounds: namesOf(servers), url: healthUrl }, ...outbounds],
      route: { final: 'all' },
    };
    return startProgram(lab, { binary, args: runArguments, config, listen: socks });
  },
);

export const mihomo = peer(mihomoBinary, ['-v'], (lab, { servers, socks, healthUrl }, binary) => {
  // It downloads geo data only for rules that need some. GLOBAL is named because the built-in one has a URL of its own.
  const config = stringify({
    'socks-port': socks.port,
    'log-level': 'error',
    proxies: servers.map(({ name, host, port, secret }) => {
      return { name, type: 'vmess', server: host, port, uuid: secret, alterId: 0, cipher: 'auto' };
    }),
    'proxy-groups': [
      { name: 'all', type: 'load-balance', proxies: namesOf(servers), url: healthUrl },
      { name: 'GLOBAL', type: 'select', proxies: ['all'], url: healthUrl },
    ],
    rules: ['MATCH,all'],
  });
  return startProgram(lab, { binary, args: (path, folder) => ['-d', folder, '-f', path], config, listen: socks });
});
