import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Secret } from '../../src/lib/secret.ts';
import { GatewayClient } from '../../src/gateway/client.ts';
import { freePort, serve } from '../lab/index.js';

const follow = (port) => new GatewayClient({ host: '127.0.0.1', port }, new Secret('id')).follow('hash');

test('a gateway that is not running will read the plan by itself', async () => {
  expect(await follow(await freePort())).toEqual([]);
});

test.each([
  ['hangs up, as when it is out of descriptors', (socket) => socket.resume().end()],
  ['resets', (socket) => socket.once('data', () => socket.resetAndDestroy())],
  ['cannot read the plan', (socket) => socket.resume().end('{"refusal":"no","problems":[]}')],
])('one that %s has not taken it', async (_, answer) => {
  const { port, close } = await serve(createServer(answer));
  onTestFinished(close);
  await expect(follow(port)).rejects.toThrow(/gateway/);
});
