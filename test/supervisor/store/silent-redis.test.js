import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Secret } from '../../../src/lib/secret.ts';
import { RedisStore } from '../../../src/supervisor/store/redis.ts';
import { serve, startRedis, until } from '../../lab/index.js';

test('a connection that has gone silent, as behind a NAT that forgot it, is given up for a new one', async () => {
  const redis = await startRedis();
  const url = new URL(redis.url);
  const target = { host: url.hostname, port: Number(url.port) };
  const path = await serve(createServer((socket) => socket.pipe(connect(target).on('error', () => {})).pipe(socket)));
  const store = new RedisStore(new Secret(Object.assign(url, { port: path.port }).href), 'silent:');
  onTestFinished(() => Promise.all([store.close(), path.close(), redis.close()]));
  await store.load();
  for (const socket of path.sockets) socket.unpipe();
  await until(() => store.save(new Map([['key', '1']])));
  expect(await redis.call('get', 'silent:key')).toBe('1');
});
