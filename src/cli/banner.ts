import { hostname } from 'node:os';
import { join } from 'node:path';
import { demoSettings } from '../cluster/demo/demo.ts';
import type { Topology } from '../cluster/topology/topology.ts';
import { isInImage } from '../config/profile/image.ts';
import { formatEndpoint, isLoopback, isWildcard, reachable, type Endpoint } from '../lib/net/endpoint.ts';
import { printable } from '../lib/text.ts';
import { ownPortOf } from '../users/links.ts';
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
    ...(isInImage() ? fromOutsideContainer(topology) : forOtherDevices(topology)),
    '',
    `  Try: curl -x socks5h://${config.needsLogin ? 'NAME:PASSWORD@' : ''}${at('socks')} ${tryUrl}`,
  ];
}

/** A container knows neither the host's address nor which ports were published. */
function fromOutsideContainer({ config: { listen } }: Topology): string[] {
  const closed = (['socks', 'http', 'admin'] as const).filter((name) => isLoopback(listen[name].host));
  return [
    '',
    '  These addresses are inside the container. From outside, use the ports that are published.',
    ...closed.map(
      (name) =>
        `  listen.${name} is on loopback, which cannot be published. For that, write 0.0.0.0:${listen[name].port}`,
    ),
  ];
}

/** The ports that are open to the network. An address such as 0.0.0.0 is of no use there. */
function forOtherDevices({ config: { listen, share, users }, layout }: Topology): string[] {
  const typed = (bound?: Endpoint): string | undefined =>
    bound && !isLoopback(bound.host)
      ? formatEndpoint({ ...bound, host: isWildcard(bound.host) ? (layout.machine ?? hostname()) : bound.host })
      : undefined;
  const [http, admin] = [typed(listen.http), typed(listen.admin)];
  const shared = listen.share && { host: share.host ?? listen.share.host, port: share.port ?? listen.share.port };
  const rows: [string, string | undefined][] = [
    ['SOCKS5', typed(listen.socks)],
    ['HTTP', http],
    ['Dashboard', admin && `http://${admin}/`],
    ['PAC file', http && admin && `http://${admin}/proxy.pac`],
    ['Share port', typed(shared)],
    ['Subscriptions', typed(listen.subscriptions)],
    ...users.map((user): [string, string | undefined] => [`${printable(user.name)}'s port`, typed(ownPortOf(user))]),
  ];
  const lines = rows.flatMap(([name, address]) => (address ? `    ${name.padEnd(13)}  ${address}` : []));
  return lines.length > 0 ? ['', '  From other devices:', ...lines] : [];
}
