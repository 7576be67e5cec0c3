/** Alerts, metrics, connections and the API's own description, on a real cluster whose servers have hostile names. */
import { Validator } from '@seriousme/openapi-schema-validator';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROUTES } from '../../../src/admin/api/server.ts';
import { QUICK_CHECKS } from '../../cluster/shared.js';
import { ask } from '../../supervisor/supervision.js';
import { CONNECTION_SETTINGS, connectionsSuite } from './connections.js';
import { HOSTILE_NAME, startHostile } from './hostile.js';

let lab, cluster;
const hooks = [];
let account = 'upload=1; download=1; total=100';
let refusals = 1;

beforeAll(async () => {
  ({ lab, cluster } = await startHostile((lab) => {
    lab.origin.routes.set('/hook', async (request, response) => {
      const body = JSON.parse(await text(request));
      if (refusals-- > 0) return response.writeHead(503).end();
      hooks.push(body);
      return response.end();
    });
    lab.origin.routes.set('/list', (_, response) =>
      response.setHeader('subscription-userinfo', account).end(lab.links()[0]),
    );
    return {
      ...QUICK_CHECKS,
      ...CONNECTION_SETTINGS,
      subscriptions: [{ name: 'plan', url: lab.origin.url('/list', '127.0.0.1') }],
      alerts: { webhook: lab.origin.url('/hook?token=hunter2', '127.0.0.1'), scoreBelow: false, offNorm: false },
    };
  }));
});
afterAll(() => lab.close());

const get = (path) => ask(cluster, 'GET', path);
const heard = (count) => cluster.until(() => hooks.length >= count && hooks.splice(0));

test('a dead exit is one alert in the log, the API and the webhook, with its name as text, and it clears', async () => {
  expect((await get('/api/overview')).verdict.level).toBe('ok');
  await lab.upstreams[1].kill();
  const [firing] = await heard(1);
  expect(firing).toMatchObject({ status: 'firing', kind: 'exit_down', message: expect.stringContaining('<b>"a\\') });
  expect(firing.text).toContain('&lt;!channel&gt;');
  expect(firing.message + firing.text).not.toMatch(/\p{Cc}/u);
  expect(await get('/api/alerts')).toMatchObject({
    verdict: { level: 'warn', blame: 'server' },
    alerts: [{ key: firing.key }],
  });
  expect(await get('/metrics')).toContain('exitpool_alerts{kind="exit_down"} 1');
  await lab.upstreams[1].restart();
  expect(await heard(1)).toMatchObject([{ status: 'resolved', key: firing.key }]);
  const log = await cluster.log();
  expect(log).toContain(firing.message);
  expect(log + JSON.stringify(await get('/api/config'))).not.toContain('hunter2');
  const { events } = await get('/api/timeline');
  expect(events.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['decision', 'alert']));
  expect(events.filter(({ kind }) => kind === 'alert').map(({ level }) => level)).toEqual(['info', 'warn']);
});

test('a refresh shows that a subscription is nearly used up', async () => {
  account = `upload=5; download=90; total=100; expire=${Math.round(Date.now() / 1000) + 30 * 86_400}`;
  expect(await ask(cluster, 'POST', '/api/subscriptions/refresh')).toMatchObject([
    { name: 'plan', used_bytes: 95, total_bytes: 100, days_left: 30 },
  ]);
  expect(await heard(1)).toMatchObject([
    { kind: 'subscription_low', message: 'the subscription plan has 5 B of 100 B left' },
  ]);
});

test('the report and the timeline outlast a restart', async () => {
  const [{ events }, before] = [await get('/api/timeline'), await get('/api/report?hours=1')];
  expect(before.providers.map(({ name }) => name)).toEqual(['own links', 'plan']);
  expect(before.providers[0].uptime_percent).toBeLessThan(100);
  await cluster.stop();
  await cluster.start();
  expect((await get('/api/timeline?limit=1000')).events).toEqual(expect.arrayContaining(events));
  expect((await get('/api/report?hours=1')).providers[0].uptime_percent).toBeLessThan(100);
  expect(await get('/api/load-balancer/prediction/default?hours=6')).toMatchObject({
    enough_history: false,
    predictions: [],
  });
  expect((await get('/api/upstreams')).upstreams.map(({ name }) => name)).toContain(HOSTILE_NAME);
  expect(hooks).toEqual([]);
});

test('the OpenAPI document is valid, and has every route with its inputs', async () => {
  const document = await get('/api/openapi.json');
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
  expect(Object.values(document.paths).flatMap(Object.keys)).toHaveLength(ROUTES.length);
  expect(document.paths['/api/users/{name}'].patch).toMatchObject({
    parameters: [{ name: 'name', in: 'path', required: true }],
    requestBody: { content: { 'application/json': { schema: { properties: { quota: {} } } } } },
  });
  expect(document.paths['/api/report'].get.parameters).toMatchObject([
    { name: 'hours', in: 'query', schema: { maximum: 336 } },
  ]);
});

test.each(['/', '/metrics', '/haproxy', '/anything'])('%s asks for the login', async (path) => {
  expect((await cluster.admin(path, { login: null })).status).toBe(401);
});

connectionsSuite(() => ({ lab, cluster }));
