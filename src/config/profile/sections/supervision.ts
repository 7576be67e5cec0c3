import { validate } from 'node-cron';
import { z } from 'zod';
import type { Immutable } from '../../../lib/immutable.ts';
import { listOf, section, shorthand } from '../../../lib/section-schemas.ts';
import { DAY, HOUR, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';

const cron = v.reading('a cron schedule such as "0 * * * *"', (written) => (validate(written) ? written : undefined));

export const speedTest = shorthand(
  (written) => (v.readFlag(written) === undefined ? { url: written } : { enabled: written }),
  section({
    enabled: v.flag.default(true),
    url: listOf(v.httpUrl, 8).prefault('https://speed.cloudflare.com/__down?bytes=1000000'),
    schedule: cron.prefault('0 * * * *'),
    maxSize: v.size.prefault('10MB'),
    dailyBudget: v.size.prefault('250MB'),
  }).transform(({ enabled, url, ...limits }) =>
    enabled && url.length > 0 ? { urls: url, ...limits } : (false as const),
  ),
  z.union([v.flag, v.httpUrl]),
).prefault({});

export type SpeedTestSettings = Immutable<Exclude<z.output<typeof speedTest>, false>>;

export const swap = section({
  cooldown: v.duration(0, DAY).prefault('300s'),
  perHour: v.integer(0, 1000).default(3),
  sustained: v.duration(SECOND, DAY).prefault('5m'),
  cpuAbove: v.integer(1, 10_000).default(90),
  memoryAbove: v.size.prefault('1GB'),
  drain: v.duration(SECOND, 7 * DAY).prefault('30m'),
  deadGrace: v.duration(0, HOUR).prefault('30s'),
}).prefault({});

export const scout = section({ perHour: v.integer(0, 100_000).default(300) }).prefault({});

const redisUrl = v.reading(
  'a redis:// or rediss:// URL, with any / ? or # of the password percent-encoded',
  (written) => (/^rediss?:\/\/./.test(written) && URL.canParse(written) ? v.secret.parse(written) : undefined),
);

export const store = section({
  redis: redisUrl.optional(),
  prefix: v.matching(/^[\w.:-]{1,64}$/, 'up to 64 letters, digits and . : _ -').default('exitpool:'),
  shared: v.flag.default(false),
})
  .refine(({ redis, shared }) => redis || !shared, {
    path: ['shared'],
    error: 'needs store.redis, the Redis through which the replicas share',
  })
  .prefault({});
