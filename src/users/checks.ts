/** Checks who may use the proxy, and through which ports. */
import { ExitpoolError } from '../lib/errors.ts';
import { didYouMean } from '../lib/text.ts';
import { isLoopback } from '../lib/net/endpoint.ts';
import type { Profile } from '../config/profile/profile.ts';
import type { Complain } from '../config/references.ts';
import { listenersOf } from '../config/sections/listen.ts';
import { MAX_OWN_PORTS, MAX_USERS } from './user.ts';

export function checkUsers(
  { users, levels, listen, timeouts }: Pick<Profile, 'users' | 'levels' | 'listen' | 'timeouts'>,
  complain: Complain,
): void {
  const names = new Set<string>();
  const owners = new Map(listenersOf(listen).map(({ name, port }) => [port, `listen.${name}`]));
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

/** Not part of the schema, since users that were added by command count too. */
export function assertGuarded({ listen, origin }: Profile, needsLogin: boolean): void {
  if (needsLogin || listen.allow || listen.open) return;
  const name = (['socks', 'http'] as const).find((each) => !isLoopback(listen[each].host));
  if (!name) return;
  throw new ExitpoolError(
    'bad_input',
    `${origin.listen[name]}: listen.${name}: would let anybody on the network use the proxy. Add users, or list the clients in listen.allow, such as [192.168.1.0/24]. If you mean anybody, set listen.open: true`,
  );
}
