import { expect, test } from 'vitest';
import { causeOf } from '../../../src/admin/diagnostics/doctor/cause.ts';
import { checksOf } from '../../../src/admin/diagnostics/doctor/checks.ts';
import { siteUrl } from '../../../src/admin/diagnostics/doctor/browse.ts';
import { cameThrough, skewOf } from '../../../src/admin/diagnostics/doctor/visit.ts';

const NOW = Date.UTC(2030, 0, 1);
const answer = (status, more) => ({ ok: status < 400, status, latency_ms: 9, error: `status ${status}`, ...more });
const silence = { ok: false, failure: 'timeout', error: 'no answer' };
const base = { serves: true, protocol: 'vmess', host: '192.0.2.1', subscriptions: [] };
const good = (more) => ({ ...base, health: answer(204), carries: true, ...more });
const bad = (reach, more) => ({ ...base, health: silence, carries: false, knock: reach && { reach }, ...more });
const nameless = (answered) => bad(undefined, { lookup: { error: 'not found', answered } });
const seeing = (status) => good({ site: status ? answer(status) : silence });
const [offline, skewed] = [{ direct: silence }, { direct: answer(204, { skew_ms: -91_000 }) }];
const plan = (more) => ({ subscriptions: [{ name: 'acme', upstreams: 2, ...more }] });
const expired = plan({ expires_at: NOW - 1000 });
const lacking = (installable) => ({ missing_cores: [{ core: 'xray', upstreams: 1, installable }] });
const trouble = { detail: '', troubles: [{ message: 'It is wrong.', fix: 'Mend it.' }] };
const verdict = (level, blame) => ({ pools: [{ name: 'default', level, blame, text: 'So it is.' }] });
const spare = { serves: false };

function findings(upstreams, network, machine) {
  const tried = upstreams.map((each, index) => ({
    id: `e${index + 1}`,
    upstream_id: `u${index}`,
    label: `e${index + 1}`,
    ...each,
  }));
  const usual = { at: NOW, upstreams: tried.length, wanted_exits: 2, health_host: 'health.test', direct: answer(204) };
  return {
    runtime: 'native',
    cluster: 'running',
    site: tried.some(({ site }) => site) ? 'site.test' : undefined,
    network: { ...usual, notes: [], missing_cores: [], subscriptions: [], tried, ...network },
    ...machine,
  };
}

test.each([
  ['all is well', undefined, [good(), good()]],
  ['only the direct way is shut', undefined, [good()], offline],
  ['a dead spare beside enough exits', undefined, [good(), good(), bad('refused', spare)]],
  ['a rejected spare in a long list', undefined, [good(), good(), bad('answers', spare)], { upstreams: 500 }],
  ['a rejected spare in a short list', 'wrong_credentials', [good(), good(), bad('answers', spare)]],
  ['a dead spare that a pool needs', 'server_unreachable', [good(), bad('refused', spare)]],
  ['servers answer and pass nothing', 'wrong_credentials', [bad('answers'), bad('answers')], offline],
  ['servers are mute', 'dead_uplink', [bad('mute'), bad('mute', { protocol: 'shadowsocks' })]],
  ['Shadowsocks is mute, and the line works', 'wrong_credentials', [bad('mute', { protocol: 'shadowsocks' })]],
  ['Shadowsocks is mute, and so is the line', 'dead_uplink', [bad('mute', { protocol: 'shadowsocks' })], offline],
  ['UDP servers with no line', 'dead_uplink', [bad('unknown')], offline],
  ['no resolver can be reached', 'dead_uplink', [nameless(false)], offline],
  ['only the resolver is down', 'dns_failure', [nameless(false)]],
  ['a name is unknown', 'dns_failure', [nameless(true)], offline],
  ['a certificate is refused', 'bad_certificate', [good(), bad('bad_tls')]],
  ['the health URL gives errors', 'bad_health_url', [good({ health: answer(500) })]],
  ['the health URL is shut', 'bad_health_url', [bad('answers')], { direct: { ok: false, error: 'ECONNREFUSED' } }],
  ['one provider blocks the health URL', 'exit_unhealthy', [good(), good({ health: answer(403) })]],
  ['a wrong clock explains a rejection', 'clock_skew', [bad('answers')], skewed],
  ['a wrong clock explains no refusal', 'dead_uplink', [bad('refused')], skewed],
  ['a clock within the limit', undefined, [good()], { direct: answer(204, { skew_ms: 89_000 }) }],
  ['only the provider tells the time', 'clock_skew', [good()], plan({ skew_ms: 600_000 })],
  ['a plan ends by a wrong clock alone', 'clock_skew', [good()], plan({ skew_ms: 600_000, expires_at: NOW - 1000 })],
  ['an expiry explains a rejection', 'subscription_expired', [bad('answers')], expired],
  ['an expiry with servers that still work', 'subscription_expired', [good()], expired],
  ['a plan is used up', 'subscription_used_up', [bad('mute')], plan({ used_bytes: 5, total_bytes: 5 })],
  ['a provider fails', 'subscription_failing', [good()], plan({ error: 'status 500' })],
  ['a provider fails with the line', 'dead_uplink', [bad('silent')], { ...offline, ...plan({ error: 'silence' }) }],
  ['nothing is listed', 'no_upstreams', []],
  ['a core may not be installed', 'missing_core', [good()], lacking(false), { cluster: 'stopped' }],
  ['a core will be installed', undefined, [good()], lacking(true), { cluster: 'stopped' }],
  ['a core could not be installed', 'missing_core', [good()], lacking(true)],
  ['a busy port comes before the network', 'busy_port', [bad('refused')], {}, { ports: trouble }],
  ['a bad profile comes before a port', 'bad_profile', [good()], {}, { profile: trouble, ports: trouble }],
  ['a port of the cluster is shut', 'not_listening', [good()], {}, { listeners: trouble }],
  ['only real connections fail', 'pool_failing', [good()], {}, verdict('critical', null)],
  ['only the second health URL is down', 'bad_health_url', [good()], {}, verdict('warn', 'health_url')],
  ['a pool failed some connections earlier', undefined, [good()], {}, verdict('warn', null)],
  ['one exit is rate-limited', 'site_blocked', [seeing(200), seeing(429)]],
  ['one exit is told 404', 'site_blocked', [seeing(200), seeing(404)]],
  ['all are asked to log in', undefined, [seeing(401), seeing(401)]],
  ['all are refused', 'site_refuses_all', [seeing(403), seeing(451)]],
  ['none is answered', 'site_down', [seeing(), seeing(502)]],
  ['a dead exit is not a blocked one', 'server_unreachable', [seeing(200), bad('refused', { site: silence })]],
])('%s: %s', (_, code, ...given) => {
  const found = findings(...given);
  expect(causeOf(found)?.code).toBe(code);
  expect(checksOf(found).some(({ result }) => result === 'fail')).toBe(code !== undefined);
});

test('a blocked exit is swapped when there is a spare, and else drained', () => {
  const fix = (upstreams) => causeOf(findings([seeing(200), seeing(403)], { upstreams })).fix;
  expect([fix(3), fix(2)]).toEqual(['Run `exitpool swap e2`.', 'Run `exitpool drain e2`.']);
});

test("neither a cache's old Date nor a Trojan server's web page misleads", () => {
  expect(skewOf({ date: new Date(NOW - 600_000).toUTCString(), age: '600' }, NOW)).toBe(0);
  expect(['trojan', 'vmess'].map((protocol) => cameThrough({ protocol }, { status: 400 }))).toEqual([false, true]);
});

test('a site is a host or a web URL', () => {
  const read = ['a.test', 'a.test:80/x', 'a.test:8443', 'http://[::1]/'].map((text) => siteUrl(text).href);
  expect(read).toEqual(['https://a.test/', 'http://a.test/x', 'https://a.test:8443/', 'http://[::1]/']);
  for (const text of ['', 'two words', 'ftp://a.test', 'mailto:a@a.test']) expect(() => siteUrl(text)).toThrow();
});

test('a server with an exit in two pools counts once', () => {
  const details = checksOf(findings([good(), good({ upstream_id: 'u0' })], { upstreams: 1 })).map(
    ({ detail }) => detail,
  );
  expect(details).toEqual(expect.arrayContaining(['1 usable, 1 tried', expect.stringContaining('through 1 server,')]));
});

test('a core that only the share port lacks is said to be for that', () => {
  const missing_cores = [{ core: 'xray', upstreams: 0, installable: false }];
  expect(causeOf(findings([good()], { missing_cores })).message).toContain('the core for the share port');
});
