/** Lets one replica at a time do something. The lease of one that dies runs out. */
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../lib/units.ts';
import type { RedisLink } from './redis-link.ts';

const LEASE_MS = 5 * SECOND;
const ASK_EVERY_MS = 20;

/** One who waits is noted as the next, so that a replica with a long queue of changes keeps no other out. */
const TAKE = `
local next = redis.call('GET', KEYS[2]) or ARGV[1]
if next ~= ARGV[1] then return 0 end
if redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) then
  redis.call('DEL', KEYS[2])
  return 1
end
redis.call('SET', KEYS[2], ARGV[1], 'PX', 500)
return 0`;
const EXTEND = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end`;

export interface Lease {
  key: string;
  token: string;
  release(): Promise<void>;
}

/** Throws if Redis is out of reach. Gives nothing if another replica has it all the while. */
export async function takeLease(
  link: RedisLink,
  name: string,
  { waitMs, signal }: { waitMs: number; signal?: AbortSignal },
): Promise<Lease | undefined> {
  const [key, token] = [link.key(`lease:${name}`), randomBytes(8).toString('hex')];
  const deadline = performance.now() + waitMs;
  const redis = await link.redis();
  while (!(await redis.eval(TAKE, 2, key, `${key}:next`, token, LEASE_MS))) {
    if (performance.now() >= deadline) return undefined;
    await sleep(ASK_EVERY_MS, undefined, { signal });
  }
  const extend = async (ms: number): Promise<void> =>
    void (await redis.eval(EXTEND, 1, key, token, ms).catch(() => {}));
  const timer = setInterval(() => void extend(LEASE_MS), SECOND).unref();
  return {
    key,
    token,
    release() {
      clearInterval(timer);
      return extend(0);
    },
  };
}
