import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Webhook } from '../../../src/admin/diagnostics/alerts/webhook.ts';
import { silentLog } from '../../../src/lib/log.ts';
import { configFrom } from '../../config/config.js';
import { serve, until } from '../../lab/index.js';

/** A receiver that, like Discord, takes only a `content` of 1 to 2,000 characters. */
async function startReceiver() {
  const taken = [];
  const { port, close } = await serve(
    createServer(async (request, response) => {
      const body = await json(request);
      const fits = body.content?.length > 0 && body.content.length <= 2000 && body.content.isWellFormed();
      if (fits) taken.push(body);
      response.writeHead(fits ? 204 : 400).end();
    }),
    { host: '127.0.0.1' },
  );
  const ending = new AbortController();
  onTestFinished(() => (ending.abort(), close()));
  const config = configFrom(`alerts: { webhook: 'http://127.0.0.1:${port}/api/webhooks/1/token' }`);
  const webhook = new Webhook({ config: () => config, tunnels: () => [], signal: ending.signal, log: silentLog });
  return (message) => {
    webhook.send({ status: 'firing', alert: { key: 'k', kind: 'exit_down', message, since: 0 }, at: 0 });
    return until(() => taken.shift(), { everyMs: 5, timeoutMs: 10_000 });
  };
}

test('Discord takes an alert, and is told to mention nobody and to preview no link', async () => {
  const post = await startReceiver();
  expect(await post('e1 (tokyo_01) is down')).toMatchObject({
    content: 'exitpool alert: `e1 (tokyo_01) is down`',
    allowed_mentions: { parse: [] },
    flags: 4,
    text: 'exitpool alert: e1 (tokyo_01) is down',
    mrkdwn: false,
  });
});

test('any name stays text in every chat service, and whole in `message`', async () => {
  const post = await startReceiver();
  const markup = ['@everyone', '@channel', '<@1>', '<!here>', '[a](http://a.test)', '`', '```', '\n# ', '||', '\\'];
  const part = fc.oneof(fc.constantFrom(...markup, '😀'.repeat(700), 'x'.repeat(999)), fc.string({ minLength: 1 }));
  const property = fc.asyncProperty(fc.array(part, { minLength: 1 }), async (parts) => {
    const { message, content, text } = await post(parts.join(''));
    expect(message).toBe(parts.join(''));
    expect(content).toMatch(/^exitpool alert: `[^`\n]+`$/);
    expect(content + text).not.toMatch(/@\w|\]\(/);
    expect(text).not.toMatch(/[<>\n]/);
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
});
