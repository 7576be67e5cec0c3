import { DAY } from '../../lib/units.ts';
import type { RedisLink } from './redis-link.ts';

/** Keeps the replicas on which an alert fires, and tells whether another that is up is among them. */
const NOTE = `
redis.call('SREM', KEYS[1], ARGV[1])
local others = 0
for i = 4, #ARGV do others = others + redis.call('SISMEMBER', KEYS[1], ARGV[i]) end
if ARGV[2] == 'firing' then redis.call('SADD', KEYS[1], ARGV[1]) end
redis.call('PEXPIRE', KEYS[1], ARGV[3])
return others`;

/** The first replica to raise an alert tells of it, and the last to clear it. Without Redis, each does. */
export async function isTurnToTell(
  link: RedisLink,
  { id, up }: { id: string; up: string[] },
  alert: string,
  status: 'firing' | 'resolved',
): Promise<boolean> {
  try {
    return (await (await link.redis()).eval(NOTE, 1, link.key(`alert:${alert}`), id, status, 7 * DAY, ...up)) === 0;
  } catch {
    return true;
  }
}
