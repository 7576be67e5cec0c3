import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ProcessManager } from '../../../src/cluster/runtime/process-manager.ts';
import { GatewayClient } from '../../../src/gateway/client.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { serve } from '../../lab/index.js';

/** Asks for a hand-over from an outdated gateway whose control port does this. */
async function update(onCall) {
  const control = await serve(
    createServer((socket) => socket.on('error', () => {}).once('data', () => onCall(socket))),
  );
  onTestFinished(control.close);
  const client = new GatewayClient({ host: '127.0.0.1', port: control.port }, new Secret('id'));
  let isCurrent = false;
  const driver = {
    list: async () => new Map([['gateway', isCurrent]]),
    watch: () => () => {},
    handOver: async (_, ask) => isCurrent || ask('order'),
    stop: vi.fn(async () => {}),
    start: async () => (isCurrent = true),
  };
  const manager = new ProcessManager(driver, { error() {}, warn() {} });
  onTestFinished(() => manager.release());
  manager.handsOver('gateway', (order) => client.handOver(order));
  void manager.keep([{ name: 'gateway', revision: 'new' }]);
  const failure = await manager.handOver('gateway').catch(({ message }) => message);
  return { failure, stops: driver.stop.mock.calls.length };
}

test('a gateway that is slow to answer is not stopped, and the hand-over fails', async () => {
  expect(await update(() => {})).toEqual({ failure: expect.stringMatching(/has not handed over/), stops: 0 });
}, 30_000);

test('a gateway of a release that cannot hand over is stopped and started', async () => {
  expect(await update((socket) => socket.end())).toEqual({ failure: undefined, stops: 1 });
});
