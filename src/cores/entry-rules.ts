import { formatEntry } from '../geosite/entry.ts';
import type { Route } from '../routing/routes.ts';

/** A route's conditions as v2ray reads them. Lists are written out, so the entry needs no data file and holds only what is in use. */
export function conditionOf({ domain, ip, port, network, client, user, device }: Route): object {
  return {
    // A rule must have some condition, and this one always holds.
    network: network ?? 'tcp,udp',
    domain: domain && [
      ...new Set(domain.flatMap(({ entries }) => entries.map((entry) => formatEntry({ ...entry, attributes: [] })))),
    ],
    ip: ip?.flatMap(({ cidrs }) => cidrs),
    port: port?.map(([from, to]) => (from === to ? from : `${from}-${to}`)).join(),
    source: client,
    user,
    attrs: device?.map((part) => `"${part}" in attrs.get("user-agent", "").lower()`).join(' or '),
  };
}
