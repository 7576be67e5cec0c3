/** How the entry's rules tell clients apart: by login, by the port that they came in on, or by address. */
import { ExitpoolError } from '../base/errors.ts';
import { blocksOf, cidrContains, complementOf } from '../geosite/cidr.ts';
import type { Profile } from '../profile/profile.ts';
import type { User } from '../profile/sections/users.ts';
import type { Route } from '../routing/routes.ts';
import { REJECT } from '../routing/rule.ts';
import { admitted, ownPortTag } from '../topology/gates.ts';
import { ADDRESS_LANES, addressLane, userLane } from '../topology/lanes.ts';
import type { Topology } from '../topology/topology.ts';
import { standInTag } from './entry-inbounds.ts';
import { levelOf } from './entry-levels.ts';

/** An entry with this many takes some seconds to start, and some hundred megabytes. */
const MAX_COPIED_ENTRIES = 500_000;
/** A range of clients is dealt onto the lanes in at most 2 to the power of this many pieces. */
const PIECE_BITS = 8;

export interface Lane {
  /** Absent for clients that nothing tells apart. */
  id?: string;
  level?: number;
  /** Each is a further condition that picks out its clients. */
  conditions: object[];
}

/** These go before every rule that lets something through. */
export function refusedClients({ gates, layout }: Topology): object[] {
  const outside = (sources: string[], condition: object): object[] => {
    const source = complementOf(sources);
    return source.length > 0 ? [{ ...condition, source, outboundTag: REJECT }] : [];
  };
  return gates.flatMap(({ tag, sources, published, users }) => [
    ...(sources ? outside(sources, { inboundTag: tagsOf(tag) }) : []),
    ...(users ?? []).flatMap(({ name, allow }) =>
      allow ? outside(admitted(allow, published, layout.site), { inboundTag: tagsOf(tag), user: [name] }) : [],
    ),
  ]);
}

/** The conditions that stand for a route's `user`. */
export function usersOf({ user: names }: Route, { users }: Profile): object[] {
  if (!names) return [{}];
  const ports = users.filter(({ name }) => names.includes(name)).flatMap(portTagsOf);
  return [{ user: names }, ...(ports.length > 0 ? [{ inboundTag: ports }] : [])];
}

/** The lanes that a route to a pool is copied for. */
export function lanesOf(route: Route, { profile, layout }: Pick<Topology, 'profile' | 'layout'>): Lane[] {
  if (profile.needsLogin) {
    return profile.users
      .filter(({ name }) => route.user?.includes(name) ?? true)
      .map((user) => ({
        id: userLane(user.name),
        level: levelOf(profile, user),
        conditions: [{ user: [user.name] }, ...(user.port ? [{ inboundTag: portTagsOf(user) }] : [])],
      }));
  }
  const everybody = { conditions: usersOf(route, profile) };
  if (route.user || profile.pools[route.to]?.affinity !== 'client') return [everybody];
  const lanes = addressLanes(profile, layout.site.machine).flatMap((cidrs, index) => {
    const source = route.client ? complementOf([...complementOf(cidrs), ...complementOf(route.client)]) : cidrs;
    return source.length > 0 ? { id: addressLane(index), conditions: [{ source }] } : [];
  });
  return [...lanes, everybody];
}

/** Throws when the copies of the rules' lists would be too much for the entry. */
export function assertLanesFit(routes: Route[], cluster: Pick<Topology, 'profile' | 'layout'>): void {
  let total = 0;
  for (const route of routes.filter(({ to }) => Object.hasOwn(cluster.profile.pools, to))) {
    const lists = [
      ...(route.domain ?? []).map(({ entries }) => entries),
      ...(route.ip ?? []).map(({ cidrs }) => cidrs),
    ];
    const entries = lists.reduce((sum, { length }) => sum + length, 0);
    const copies = lanesOf(route, cluster).flatMap(({ conditions }) => conditions).length;
    if (copies > 1 && (total += entries * copies) > MAX_COPIED_ENTRIES) {
      throw new ExitpoolError(
        'bad_input',
        `${route.label}: a rule that leads to a pool is copied for each user or group of clients, and ${copies} copies of its ${entries} entries pass the limit of ${MAX_COPIED_ENTRIES}. Narrow it with user, or list what goes direct and leave the rest to routing.default`,
      );
    }
  }
}

/** Neighbouring addresses get different lanes. Near this machine each address is a piece of its own. */
function addressLanes({ listen }: Profile, machine: string | undefined): string[][] {
  const near = ['127.0.0.0/24', ...(machine ? [`${machine}/24`] : [])];
  const far = (listen.allow ?? []).flatMap((cidr) => blocksOf(cidr, PIECE_BITS));
  const pieces = [
    ...near.flatMap((cidr) => blocksOf(cidr, PIECE_BITS)),
    ...far.filter((piece) => !near.some((cidr) => cidrContains(piece, cidr) || cidrContains(cidr, piece))),
  ];
  return Array.from({ length: ADDRESS_LANES }, (_, lane) =>
    pieces.filter((_, index) => index % ADDRESS_LANES === lane),
  );
}

function portTagsOf({ port }: User): string[] {
  return port ? tagsOf(ownPortTag(port.port)) : [];
}

export function tagsOf(tag: string): string[] {
  return [tag, standInTag(tag)];
}
