/** Who the replicas are, and what each last said of itself. */
import { z } from 'zod';
import { HOUR, MINUTE, SECOND } from '../../lib/units.ts';
import type { RedisLink } from './redis-link.ts';

const GONE_AFTER_MS = 6 * SECOND;
/** One that was stopped is no news for long. */
const LISTED_MS = { stopped: 5 * MINUTE, gone: HOUR };

const summary = z.object({
  verdict: z.object({ level: z.enum(['ok', 'warn', 'critical']), text: z.string() }),
  exits: z.number(),
  connections: z.number(),
  downMbps: z.number(),
  upMbps: z.number(),
});
/** A replica's own verdict and load. */
export type Summary = z.output<typeof summary>;

const heartbeat = z.object({
  id: z.string(),
  name: z.string(),
  version: z.string(),
  /** A mark of what its profile says of users and pools. */
  profile: z.string().optional(),
  summary: summary.optional(),
  hasStopped: z.boolean().optional(),
});
export type Heartbeat = z.output<typeof heartbeat>;

export interface Member extends Heartbeat {
  state: 'up' | 'stopped' | 'gone';
  /** By this machine's clock. */
  seenAt: number;
}

/** The times are Redis's, as the replicas' clocks may differ. */
const BEAT = `
local now = redis.call('TIME')[1]
redis.call('HSET', KEYS[1], ARGV[1], now .. ' ' .. ARGV[2])
redis.call('PEXPIRE', KEYS[1], ARGV[3])
return {now, redis.call('HGETALL', KEYS[1])}`;

/** Hands in this replica's heartbeat, and gives everybody's. */
export async function sendHeartbeat(link: RedisLink, own: Heartbeat): Promise<Member[]> {
  const [redis, key] = [await link.redis(), link.key('replicas')];
  const reply = await redis.eval(BEAT, 1, key, own.id, JSON.stringify(own), LISTED_MS.gone);
  const [now, fields] = reply as [string, string[]];
  const members: Member[] = [];
  const outdated: string[] = [];
  for (let index = 0; index < fields.length; index += 2) {
    const member = memberOf(fields[index + 1] ?? '', Number(now));
    if (member) members.push(member);
    else outdated.push(fields[index] ?? '');
  }
  if (outdated.length > 0) await redis.hdel(key, ...outdated);
  const isBack = ({ name }: Member): boolean => members.some((other) => other.name === name && other.state === 'up');
  return members.filter((each) => each.state === 'up' || !isBack(each));
}

function memberOf(text: string, now: number): Member | undefined {
  try {
    const found = heartbeat.parse(JSON.parse(text.slice(text.indexOf(' '))));
    const silentMs = (now - parseInt(text)) * SECOND;
    const state = found.hasStopped ? 'stopped' : silentMs > GONE_AFTER_MS ? 'gone' : 'up';
    return state !== 'up' && silentMs > LISTED_MS[state]
      ? undefined
      : { ...found, state, seenAt: Date.now() - silentMs };
  } catch {
    return undefined;
  }
}
