import { LINK_LOCAL, THIS_MACHINE, type Endpoint } from '../../lib/net/endpoint.ts';
import type { Secret } from '../../lib/secret.ts';
import type { Upstream } from '../upstream.ts';
import type { CoreBuild } from './core.ts';
import { fixedInbound, vlessInbound } from './inbounds.ts';
import { shortcutOf } from './late-bytes.ts';
import { singBoxOutbounds, v2rayOutbounds } from './outbounds.ts';
import { tunnelDns } from './tunnel-dns.ts';

/** What an exit's config takes from the profile. */
export interface ExitOptions {
  mux: number;
  idleSeconds: number;
  /**
   * How long a reply may take after the client has closed its side.
   * Absent in an exit of version 0.1.0, whose whole config is then written as that version wrote it, until it is replaced.
   */
  halfClosedSeconds?: number;
  /** For a direct exit, which must keep clients off this port of this machine. */
  adminPort?: number;
  /** For a direct exit that other machines use, which must keep them off this machine altogether. */
  remoteClients?: boolean;
}

export interface ExitSpec extends ExitOptions {
  upstream: Upstream;
  inbound: Endpoint;
  id: Secret;
  /** With `allowFrom`, the check port serves those IP addresses only. */
  check: { listen: Endpoint; target: Endpoint; allowFrom?: string[] };
}

const UPSTREAM = 'upstream';
const CHECK = 'check';
export const NOWHERE = { tag: 'nowhere', protocol: 'blackhole' };
export const V2RAY_LOG = { loglevel: 'warning', access: 'none' };
export const SING_BOX_LOG = { level: 'warn' };

/** A config that sends everything to one upstream. It throws if the core cannot run that upstream. */
export function exitConfig(core: CoreBuild, spec: ExitSpec): object {
  const { upstream, mux, check } = spec;
  const traffic = vlessInbound(core, spec.inbound, [{ id: spec.id }]);
  const inbounds = [traffic, fixedInbound(core, CHECK, check.listen, check.target)];
  if (core.name === 'sing-box') {
    const rules = guardCheck(
      check.allowFrom,
      (sources) => ({ inbound: CHECK, source_ip_cidr: sources, outbound: UPSTREAM }),
      { inbound: CHECK, action: 'reject' },
    );
    const tagged = [{ tag: UPSTREAM, upstream }];
    const { dns, route } = tunnelDns(core, tagged, () => ({ inbound: inbounds.map(({ tag }) => tag) }));
    const outbounds = singBoxOutbounds(core, tagged);
    return { log: SING_BOX_LOG, dns, inbounds, ...outbounds, route: { rules, final: UPSTREAM, ...route } };
  }
  const asReleased = spec.halfClosedSeconds === undefined;
  const outbounds = v2rayOutbounds(core, { tag: UPSTREAM, upstream, mux }, { asReleased });
  const shortcut = shortcutOf(outbounds, UPSTREAM);
  if (shortcut) traffic.sniffing = shortcut.sniffing;
  const pass = (conditions: object): object => ({ type: 'field', ...conditions, outboundTag: UPSTREAM });
  const block = (conditions: object): object => ({ type: 'field', ...conditions, outboundTag: NOWHERE.tag });
  const rules = [
    ...guardCheck(check.allowFrom, (source) => pass({ inboundTag: [CHECK], source }), block({ inboundTag: [CHECK] })),
    ...(spec.adminPort ? [block({ port: spec.adminPort, ip: THIS_MACHINE })] : []),
    ...(spec.remoteClients ? [block({ ip: [...THIS_MACHINE, ...LINK_LOCAL] })] : []),
    ...(shortcut?.rules ?? []),
    // v2ray 5 logs a warning, with the destination, for each connection that no rule matches.
    pass({ network: 'tcp,udp' }),
  ];
  return {
    log: V2RAY_LOG,
    policy: exitPolicy(spec),
    inbounds,
    outbounds: [...outbounds, NOWHERE],
    routing: { domainStrategy: spec.adminPort ? 'IPOnDemand' : 'AsIs', rules },
  };
}

export function exitPolicy(options: Pick<ExitOptions, 'idleSeconds' | 'halfClosedSeconds'>): object {
  // The core tells the client that the server has closed only when `uplinkOnly` is over.
  return {
    levels: { 0: { connIdle: options.idleSeconds, uplinkOnly: 1, downlinkOnly: options.halfClosedSeconds ?? 2 } },
  };
}

function guardCheck(allowFrom: string[] | undefined, allow: (sources: string[]) => object, refuse: object): object[] {
  if (!allowFrom) return [];
  // A rule with no sources would match everyone.
  return allowFrom.length > 0 ? [allow(allowFrom), refuse] : [refuse];
}
