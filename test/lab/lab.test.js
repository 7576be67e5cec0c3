import { once } from 'node:events';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { accepts, checksum, dial, readToEnd, request, sha256, startFaultProxy, startLab, until } from './index.js';

let lab;
beforeAll(async () => {
  lab = await startLab();
});
afterAll(() => lab.close());

describe('the origin', () => {
  test('serves the same seeded bytes at any rate, and others for another seed', async () => {
    const slow = await request(undefined, lab.origin.url('/bytes/100000?seed=7&rate=400000', '127.0.0.1'));
    expect(sha256(slow.body)).toBe(checksum(100_000, 7));
    expect(slow.totalMs).toBeGreaterThan(190);
    expect(checksum(100_000, 8)).not.toBe(checksum(100_000, 7));
  });

  test('has a trusted certificate for the name asked for, and counts posts', async () => {
    const post = () => request(undefined, lab.origin.tlsUrl('/count/a', 'localhost'), { method: 'POST', body: 'x' });
    await post();
    expect(await post()).toMatchObject({ text: '2', carrier: 'direct' });
  });
});

test('a refusing link refuses and a silent one accepts', async () => {
  const endpoint = ([link]) => {
    const { add, port } = JSON.parse(atob(link.slice('vmess://'.length)));
    return { host: add, port };
  };
  expect(await accepts(endpoint(await lab.deadLinks(1, 'refusing')))).toBe(false);
  expect(await accepts(endpoint(await lab.deadLinks(1, 'silent')))).toBe(true);
});

describe('the fault proxy', () => {
  let fault;
  const get = (path, options) => request(undefined, `http://${fault.host}:${fault.port}${path}`, options);
  beforeEach(async () => {
    fault = lab.own(await startFaultProxy({ host: '127.0.0.1', port: lab.origin.ports.http }));
  });

  test('keeps bytes in order under delay and jitter', async () => {
    fault.delay(60, 40);
    const response = await get('/bytes/1000000');
    expect(sha256(response.body)).toBe(checksum(1_000_000));
    expect(response.firstByteMs).toBeGreaterThanOrEqual(60);
  });

  test('shares its rate between connections', async () => {
    fault.limit(8);
    const startedAt = performance.now();
    await Promise.all([get('/bytes/200000'), get('/bytes/200000')]);
    expect(performance.now() - startedAt).toBeGreaterThanOrEqual(400);
  });

  test.each([
    ['drop', /aborted/],
    ['reset', /ECONNRESET|EPIPE|hang up/],
    ['hollow', /hang up/],
  ])('%s fails requests until healed', async (death, symptom) => {
    fault[death]({ closeAfterMs: 10 });
    await expect(get('/who', { timeoutMs: death === 'drop' ? 200 : 10_000 })).rejects.toThrow(symptom);
    fault.heal();
    expect((await get('/who')).status).toBe(200);
  });

  test('stalls at the exact byte, then delivers the rest and the half-close', async () => {
    const echo = lab.own(await startFaultProxy({ host: '127.0.0.1', port: lab.origin.ports.echo }));
    echo.stallAfter(4);
    const socket = await dial(echo);
    socket.end('0123456789');
    expect(String((await once(socket, 'data'))[0])).toBe('0123');
    const rest = readToEnd(socket);
    echo.heal();
    expect(String(await rest)).toBe('456789');
    await until(() => socket.destroyed);
  });
});
