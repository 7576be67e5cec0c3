/** Made-up records of a soak. Each check must be able to fail, and each excuse must stop where it says. */
import { expect, test } from 'vitest';
import { causeOf, UNEXPLAINED } from '../../bench/soak/judge/failures.js';
import { CHECKS } from '../../bench/soak/report.js';

const SERVERS = [
  { number: 1, name: 'JP 1', country: 'jp', pools: ['default'] },
  { number: 2, name: 'DE 1', country: 'de', pools: ['default'] },
  { number: 3, name: 'US 1', country: 'us', protocol: 'vmess', pools: ['crawl'] },
];

const fault = (facts) => ({ name: 'a fault', at: 10_000, until: 20_000, ...facts });
const dead = (...upstreams) => fault({ effect: 'dead', upstreams });
const [gateway, haproxy, supervisor] = ['gateway', 'haproxy', 'supervisor'].map((process) => fault({ process }));
const core = (how) => fault({ process: 'core', how, upstreams: [1] });
const lossy = fault({ effect: 'lossy', upstreams: [1] });
const shutOut = fault({ effect: 'shut out', site: 'a.test', upstreams: [1] });

const connection = (facts) => ({
  ...{ kind: 'TLS', pool: 'default', site: 'a.test', startedAt: 12_000, endedAt: 13_000 },
  ...facts,
});
const answered = (at, carrier, rest) => connection({ startedAt: at, answeredAt: at + 10, carrier, ...rest });
const said = (at, level, text = '', alerts = []) => ({
  ...{ at, until: at, alerts },
  pools: { default: { level, text, serving: [1] } },
});
const ledgerOf = (perSecond) => ({
  totals: { ann: { up: 0, down: 60 * perSecond, unsure: 10 } },
  history: Array.from({ length: 61 }, (_, second) => ({ at: second * 1000, ann: { up: 0, down: second * perSecond } })),
});
const counted = (bytes) => [{ name: 'ann', used_bytes: bytes }];
const sizes = (measure, valueAt) => Array.from({ length: 100 }, (_, at) => ({ at, [measure]: valueAt(at) }));

const runOf = (records) => ({
  ...{ servers: SERVERS, faults: [], outcomes: [], leaks: [], postedTwice: [], sizes: [], isLong: true },
  ...{ verdicts: [said(0, 'ok')], ledger: ledgerOf(1000), counted: counted(60_000), rates: { ann: 1000 } },
  ...records,
});

test.each([
  [/server died/, answered(5000, 1), [dead(1)]],
  [UNEXPLAINED, answered(5000, 2), [dead(1)]],
  [UNEXPLAINED, answered(12_000, 1), [dead(1)]],
  [UNEXPLAINED, connection({ tried: [1] }), [dead(1)]],
  [UNEXPLAINED, answered(5000, 1), [fault({ effect: 'slow', upstreams: [1] }), supervisor]],
  [/process was killed/, answered(5000, 1), [haproxy]],
  [UNEXPLAINED, answered(5000, 1), [fault({ process: 'core', pool: 'jp', upstreams: [1] })]],
  [UNEXPLAINED, connection(), [haproxy]],
  [/while the supervisor was away/, connection(), [haproxy, supervisor]],
  [/not back yet/, connection(), [gateway]],
  [UNEXPLAINED, connection({ startedAt: 20_500, endedAt: 21_000 }), [gateway]],
  [/servers worked/, connection(), [dead(1), dead(2)]],
  [/servers worked/, connection({ country: 'jp' }), [dead(1)]],
  [/5 s before/, connection({ startedAt: 24_000, endedAt: 25_000 }), [dead(1, 2)]],
  [UNEXPLAINED, connection({ startedAt: 26_000, endedAt: 27_000 }), [dead(1, 2)]],
  [/exits worked/, connection(), [dead(1), supervisor]],
  [UNEXPLAINED, connection(), [dead(2), supervisor]],
  [/site itself/, connection({ kind: 'GET', tried: [1] }), [shutOut]],
  [UNEXPLAINED, connection({ tried: [1] }), [shutOut]],
  [/POST went to a dead/, connection({ kind: 'POST', tried: [1] }), [dead(1)]],
  [UNEXPLAINED, connection({ kind: 'POST', tried: [2] }), [dead(1)]],
  [UNEXPLAINED, connection({ kind: 'GET', tried: [1] }), [dead(1)]],
  [/too soon/, connection({ kind: 'GET', tried: [1] }), [{ ...dead(1), until: 16_000 }]],
  [/lossy/, connection({ kind: 'GET', tried: [1] }), [lossy]],
  [UNEXPLAINED, connection({ tried: [1] }), [lossy]],
  [/request went to a killed/, connection({ kind: 'POST' }), [haproxy]],
])('%s: %j', (cause, outcome, faults) => expect(causeOf(outcome, runOf({ faults }))).toMatch(cause));

const moved = [answered(12_000, 1, { session: 's' }), answered(14_000, 2, { session: 's' })];
const held = { outcomes: [answered(10_500, 2)], verdicts: [said(0, 'ok'), said(11_000, 'critical', 'It holds 1')] };
const lostByVmess = connection({ kind: 'GET', pool: 'crawl', tried: [3], error: 'silence' });
const refused = fault({ effect: 'command', error: 'refused' });

test.each([
  [/no excuse/, { outcomes: [connection({ error: 'silence' })] }],
  [undefined, { outcomes: [lostByVmess] }],
  [/no excuse/, { outcomes: [lostByVmess, lostByVmess] }],
  [/wrong byte$/, { outcomes: [answered(0, 1, { corrupted: true })] }],
  [/twice/, { postedTwice: [7] }],
  [/leak/, { leaks: [{ site: 'a.test' }] }],
  [/leak/, { outcomes: [answered(0, 'direct')] }],
  [/country/, { outcomes: [answered(0, 1, { country: 'de' })] }],
  [/pool/, { outcomes: [answered(0, 3)] }],
  [/session/, { outcomes: moved }],
  [undefined, { outcomes: moved, faults: [dead(1)] }],
  [/session/, { outcomes: moved, faults: [core('frozen')] }],
  [/session/, { outcomes: moved, faults: [core('killed'), supervisor] }],
  [undefined, { outcomes: moved, faults: [core('frozen'), supervisor] }],
  [/verdict/, { ...held, faults: [dead(2)] }],
  [undefined, { ...held, faults: [dead(1)] }],
  [/late/, { faults: [{ ...haproxy, until: 30_000 }] }],
  [undefined, { faults: [{ ...haproxy, until: 30_000 }, supervisor] }],
  [/command/, { faults: [refused] }],
  [undefined, { faults: [refused, fault({ effect: 'full disk' })] }],
  [/count/, { counted: counted(59_999) }],
  [/count/, { counted: counted(60_011) }],
  [undefined, { counted: counted(58_500), faults: [gateway] }],
  [/count/, { counted: counted(55_000), faults: [gateway] }],
  [/rate/, { rates: { ann: 800 } }],
  [/lied/, { verdicts: [said(19_000, 'ok')], faults: [dead(1, 2)] }],
  [undefined, { verdicts: [said(11_000, 'ok')], faults: [dead(1, 2)] }],
  [/lied/, { verdicts: [said(13_000, 'critical')], outcomes: [answered(12_000, 2)], faults: [dead(1)] }],
  [undefined, { verdicts: [said(150_000, 'warn', 'e1 (JP 1) scores 60')], faults: [dead(1)] }],
  [/lied/, { verdicts: [said(150_000, 'warn')], faults: [dead(1)] }],
  [/lied/, { verdicts: [said(13_000, 'warn', 'e2 (DE 1) is down')], faults: [dead(1)] }],
  [undefined, { verdicts: [said(13_000, 'warn', 'e1 (JP 1) is down')], faults: [dead(1)] }],
  [/lied/, { verdicts: [said(13_000, 'ok', '', [{ kind: 'health_url_down' }])], faults: [dead(1)] }],
  [/growth/, { sizes: sizes('gateway MB', (at) => 100 + at / 2) }],
  [/growth/, { sizes: sizes('haproxy descriptors', (at) => at) }],
  [/growth/, { sizes: sizes('processes', (at) => at / 5) }],
  [undefined, { sizes: sizes('gateway MB', (at) => 100 + (at % 7)) }],
])('the check that fails is %s, in case %#', (check, records) => {
  const failing = Object.keys(CHECKS).filter((name) => CHECKS[name](runOf(records)).length > 0);
  expect(failing).toEqual(check ? [expect.stringMatching(check)] : []);
});
