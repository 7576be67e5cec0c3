/** Vendors sell many proxies at one address, told apart by the login alone. */
import { addTo } from '../lib/maps.ts';
import { formatEndpoint } from '../lib/net/endpoint.ts';
import type { Steps } from '../lib/slices.ts';
import { printable } from '../lib/text.ts';
import { identityOf } from './identity.ts';
import type { Http, Socks, Upstream } from './upstream.ts';

const MAX_USERNAME_SHOWN = 100;
const ID_SHOWN = 8;

/** Gives a `label` to each nameless proxy that shares its address with another. */
export function* addLabels(upstreams: Upstream[]): Steps<void> {
  const byAddress = new Map<string, (Http | Socks)[]>();
  for (const upstream of upstreams) {
    if (!upstream.name && (upstream.protocol === 'http' || upstream.protocol === 'socks'))
      addTo(byAddress, formatEndpoint(upstream), upstream);
  }
  for (const [address, sharing] of byAddress) {
    if (sharing.length === 1) continue;
    const ids: string[] = [];
    const idsOfUser = new Map<string | undefined, Set<string>>();
    for (const proxy of sharing) {
      yield;
      const id = identityOf(proxy);
      ids.push(id);
      idsOfUser.set(proxy.username, (idsOfUser.get(proxy.username) ?? new Set<string>()).add(id));
    }
    if (ids.every((id) => id === ids[0])) continue;
    for (const [index, proxy] of sharing.entries()) {
      const isTelling = mayShowUser(proxy) && idsOfUser.get(proxy.username)?.size === 1;
      proxy.label = isTelling
        ? `${printable(proxy.username!)}@${address}`
        : `${address}/${ids[index]!.slice(0, ID_SHOWN)}`;
    }
  }
}

/** A user name with no password is itself the key. */
function mayShowUser({ username, password }: Http | Socks): boolean {
  return !!username && !!password && !username.includes(password) && username.length <= MAX_USERNAME_SHOWN;
}
