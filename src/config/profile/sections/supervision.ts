import { validate } from 'node-cron';
import { z } from 'zod';
import type { Immutable } from '../../../lib/immutable.ts';
import { DAY, HOUR, SECOND } from '../../../lib/units.ts';
import {
  duration,
  flag,
  httpUrl,
  integer,
  listOf,
  matching,
  readFlag,
  reading,
  secret,
  section,
  shorthand,
  size,
} from '../../../lib/value-schemas.ts';

export const speedTest = shorthand(
  (written) => (readFlag(written) === undefined ? { url: written } : { enabled: written }),
  section({
    enabled: flag.default(true),
    url: listOf(httpUrl, 8).prefault('https://speed.cloudflare.com/__down?bytes=1000000'),
    schedule: reading('a cron schedule such as "0 * * * *"', (written) =>
      validate(written) ? written : undefined,
    ).prefault('0 * * * *'),
    maxSize: size.prefault('10MB'),
    dailyBudget: size.prefault('250MB'),
  }).transform(({ enabled, url, ...limits }) =>
    enabled && url.length > 0 ? { urls: url, ...limits } : (false as const),
  ),
  z.union([flag, httpUrl]),
).prefault({});

export type SpeedTestSettings = Immutable<Exclude<z.output<typeof speedTest>, false>>;

export const swap = section({
  cooldown: duration(0, DAY).prefault('300s'),
  perHour: integer(0, 1000).default(3),
  sustained: duration(SECOND, DAY).prefault('5m'),
  cpuAbove: integer(1, 10_000).default(90),
  memoryAbove: size.prefault('1GB'),
  drain: duration(SECOND, 7 * DAY).prefault('30m'),
  deadGrace: duration(0, HOUR).prefault('30s'),
}).prefault({});

export const scout = section({ perHour: integer(0, 100_000).default(300) }).prefault({});

export const store = section({
  redis: reading('a redis:// or rediss:// URL', (written) =>
    /^rediss?:\/\/./.test(written) && URL.canParse(written) ? secret.parse(written) : undefined,
  ).optional(),
  prefix: matching(/^[\w.:-]{1,64}$/, 'up to 64 letters, digits and . : _ -').default('exitpool:'),
}).prefault({});

export const sites = section({
  keep: duration(SECOND, 7 * DAY).prefault('1h'),
  idle: duration(0, DAY).prefault('3m'),
  deadline: duration(0, DAY).prefault('15m'),
}).prefault({});
