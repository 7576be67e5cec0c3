import { join } from 'node:path';
import { demoSettings } from '../cluster/demo/demo.ts';
import type { Topology } from '../cluster/topology/topology.ts';
import { formatEndpoint, reachable } from '../lib/net/endpoint.ts';
import { spelling } from './options.ts';

/** Where the proxy is, and a line to try. A password from the profile is never echoed. */
export function banner(topology: Topology, options: { dir: string; demo: boolean; showPassword: boolean }): string[] {
  const { config, login, layout, secrets } = topology;
  const { exitpool, up } = spelling();
  const at = (name: 'socks' | 'http' | 'admin'): string => formatEndpoint(reachable(config.listen[name]));
  const generated = options.showPassword
    ? `password ${login.password.reveal()}`
    : `password in ${join(options.dir, 'admin.json')}`;
  const tryUrl = options.demo
    ? demoSettings({ ...layout.demo, secret: secrets.tunnelId }).tryUrl
    : 'https://example.com/';
  return [
    ...(options.demo
      ? [
          '  DEMO: four local servers stand in for real ones, and nothing leaves this machine.',
          `  For your own: ${up} --from LINK_OR_FILE, or ${exitpool} init LINK`,
          '',
        ]
      : []),
    `  SOCKS5     ${at('socks')}`,
    `  HTTP       ${at('http')}`,
    `  Dashboard  http://${at('admin')}/  (user ${login.user}, ${config.admin.password ? 'password from the profile' : generated})`,
    '',
    `  Try: curl -x socks5h://${config.needsLogin ? 'NAME:PASSWORD@' : ''}${at('socks')} ${tryUrl}`,
  ];
}
