/** Checks who may use the proxy, and through which ports. */
import { didYouMean } from '../lib/text.ts';
import type { Complain } from '../lib/value-schemas.ts';
import { MAX_OWN_PORTS, MAX_USERS, type Levels, type WrittenUser } from './user.ts';

export function checkUsers(
  {
    users,
    levels,
    timeouts,
  }: { users: readonly WrittenUser[]; levels: Levels; timeouts: Record<'idle' | 'halfClosed', number> },
  listeners: { name: string; port: number }[],
  complain: Complain,
): void {
  const names = new Set<string>();
  const owners = new Map(listeners.map(({ name, port }) => [port, `listen.${name}`]));
  let ownPorts = 0;
  for (const [index, { name, password, port, allow, level }] of users.entries()) {
    const at = (key: string, message: string): void => complain(['users', index, key], message);
    // The core does not tell names apart by case.
    if (names.has(name.toLowerCase())) at('name', 'is the name of an earlier user');
    names.add(name.toLowerCase());
    if (index === MAX_USERS) at('name', `is one user too many: the limit is ${MAX_USERS}`);
    if (!password && !port) at('password', 'is required, unless the user has a port of their own');
    if (level !== undefined && !Object.hasOwn(levels, level))
      at('level', `is not one of the profile's levels.${didYouMean(level, Object.keys(levels))}`);
    if (!port) continue;
    if (!allow) at('port', 'asks for no password, so it needs allow: the addresses that may use it');
    if (owners.has(port.port)) at('port', `port ${port.port} is also ${owners.get(port.port)}`);
    owners.set(port.port, `${name}'s`);
    if (++ownPorts === MAX_OWN_PORTS + 1) at('port', `is one port too many: the limit is ${MAX_OWN_PORTS}`);
  }
  for (const [name, level] of Object.entries(levels)) {
    for (const key of ['idle', 'halfClosed'] as const)
      if ((level[key] ?? 0) > timeouts[key])
        complain(['levels', name, key], `is longer than timeouts.${key}, which every hop keeps to. Raise that too`);
  }
}
