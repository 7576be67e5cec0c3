import type { Calls, SessionView } from '../messages.ts';
import type { Pools } from '../pools/pools.ts';

export function listSessions(
  pools: Pools,
  { search, limit }: Parameters<Calls['listSessions']>[0],
): ReturnType<Calls['listSessions']> {
  const wanted = search.toLowerCase();
  const sessions = pools.sessions.all
    .sort((a, b) => b.usedAt - a.usedAt)
    .flatMap(({ owner, id, seats, connections, usedAt, lifetimeMs }) =>
      seats.map(({ pool, upstreamId, egress, country, isLeft }): SessionView => {
        const exit = isLeft ? undefined : pools.get(pool)?.choice.roster.byUpstream.get(upstreamId)?.[0];
        return {
          session: id,
          user: owner || null,
          pool,
          country: country ?? null,
          exit: exit?.id ?? null,
          upstream: exit?.upstream ?? null,
          address: (exit && egress) ?? null,
          connections,
          expires_at: new Date((connections > 0 ? Date.now() : usedAt) + lifetimeMs).toISOString(),
        };
      }),
    )
    .filter(({ session, user, upstream }) => [session, user, upstream].join('\n').toLowerCase().includes(wanted));
  return { sessions: sessions.slice(0, limit), total: sessions.length };
}
