/** Types every `console` block of the manual, and compares what comes out with what the page shows. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startLab, until } from '../lab/index.js';
import { examplesOf, PAGES } from './pages.js';
import { isInstalled, startReader } from './reader.js';
import { startSites } from './sites.js';

const SERVERS = { Tokyo: 'vless', Osaka: 'trojan', Berlin: 'vmess', London: 'shadowsocks' };
/** These show a cluster that may still be settling, and change nothing, so they are asked again. */
const WATCHES = /^exitpool status\b/;
const OPTIONAL_PROGRAMS = ['ssh', 'nc', 'pip'];

const examples = PAGES.flatMap((path) => examplesOf(path).map((example) => ({ path, ...example })));
const startsItsOwn = ({ steps }) => steps.some(({ command }) => /^exitpool (up|init|generate)\b/.test(command));
/** A section in which the reader starts something is followed from its top, in a home of its own. */
const firstRuns = examples.filter(startsItsOwn).map(({ path, title }) => ({
  path,
  title,
  blocks: examples.filter((other) => other.path === path && other.title === title),
}));
const others = examples.filter((example) => !firstRuns.some(({ blocks }) => blocks.includes(example)));

let lab, sites;
beforeAll(async () => {
  lab = await startLab({ upstreams: Object.entries(SERVERS).map(([name, protocol]) => ({ name, protocol })) });
  sites = await startSites(lab);
});
afterAll(() => lab.close());

test.each(firstRuns)('$path: $title', async ({ blocks }) => {
  const reader = await startReader(lab, sites);
  onTestFinished(reader.close);
  for (const block of blocks) await follow(reader, block);
});

describe('on a running cluster', () => {
  let reader;
  beforeAll(async () => {
    reader = await startReader(lab, sites);
    await reader.up();
    await settled(reader);
  });

  test.for(others)('$path: $title', async (example, { skip }) => {
    const words = example.steps.flatMap(({ command }) => command.split(/\W/));
    const missing = OPTIONAL_PROGRAMS.filter((program) => words.includes(program) && !isInstalled(program));
    skip(missing.length > 0 && !process.env.CI, `${missing} is not installed`);
    onTestFinished(() => undo(reader), 60_000);
    await follow(reader, example);
  });
});

test('these checks find what they look for', () => {
  expect(new Set(examples.map(({ path }) => path)).size).toBeGreaterThanOrEqual(10);
  expect(lacking(['Tokyo  running  12 ms', '...'], 'Tokyo   running   7 ms\nmore')).toEqual([]);
  expect(lacking(['Tokyo  running'], 'Tokyo  down')).toContain('Tokyo  running');
  expect(lacking(['HTTP/1.1 200 OK'], 'HTTP/1.1 503 OK')).toContain('HTTP/1.1 200 OK');
  expect(lacking(['one'], 'one\ntwo')).toEqual(['not on the page: two']);
});

async function follow(reader, { profile, clash, steps }) {
  if (clash) await reader.writeClashProfile(clash);
  if (profile) await reader.writeProfile(profile);
  let exported = '';
  let password;
  for (const { command, output: shown } of steps) {
    if (/^exitpool up\b/.test(command)) {
      const printed = await reader.up(command);
      await expect.poll(async () => lacking(shown, await printed()), { timeout: 30_000 }).toEqual([]);
      await (clash ? allInService(reader) : settled(reader));
      continue;
    }
    if (command.includes('admin:PASSWORD')) ({ password } = await reader.adminLogin());
    const check = async () => {
      const { exitCode, output } = await reader.run(exported + command.replace('PASSWORD', password));
      password = /the password (\S+)/.exec(output)?.[1] ?? password;
      expect({ exitCode, lacking: lacking(shown, output) }, `$ ${command}\n${output}\n`).toEqual({
        exitCode: 0,
        lacking: [],
      });
      return true;
    };
    await (WATCHES.test(command) ? until(check, { what: command, everyMs: 250 }) : check());
    if (command.startsWith('export ')) exported += `${command}\n`;
  }
}

/** The lines that only one side has. Their order is free, since that of a table follows what was measured. */
function lacking(shown, output) {
  const left = output.split(/\r?\n/).filter((line) => line.trim());
  const absent = shown.filter((line) => {
    if (line === '...' || !line.trim()) return false;
    const index = left.findIndex((printed) => shape(printed) === shape(line));
    if (index >= 0) left.splice(index, 1);
    return index < 0;
  });
  return shown.includes('...') ? absent : [...absent, ...left.map((line) => `not on the page: ${line}`)];
}

/** A line without what differs from run to run: times, ids, measures, a table's figures and passwords. */
function shape(line) {
  const isTableRow = /\S {2,}\S.* {2,}\S/.test(line);
  return line
    .replace(/^\d\d:\d\d:\d\d |(?<=\.yaml:)\d+|\b[\da-f]{12}\b/g, '')
    .replace(/[\d.]+ (ms|s|[kM]?B|probes?)\b/g, 'N')
    .replace(isTableRow ? /\d+(\.\d+)?/g : /$^/, 'N')
    .replace(/(the password|, password) [^\s)]+/, '$1 PASSWORD')
    .replace(/demo-\w+/, 'demo')
    .replace(/\s+/g, ' ')
    .trim();
}

/** Every server has one exit in service, in the default pool. An earlier example's exits may still be draining. */
function settled(reader) {
  const expected = lab.upstreams.map(() => 'default serves');
  return until(
    async () => {
      const nodes = (await reader.api('GET', '/api/nodes/list')).filter(({ status }) => status !== 'draining');
      const seen = nodes.map(({ pool, status }) => `${pool} ${status.replace(/running|standby/, 'serves')}`);
      expect(seen, await reader.log()).toEqual(expected);
      return true;
    },
    { what: 'the cluster to settle' },
  );
}

function allInService(reader) {
  const serves = ({ status }) => status === 'running' || status === 'standby';
  return until(async () => (await reader.api('GET', '/api/nodes/list')).every(serves), { what: 'every exit to serve' });
}

/** Leaves the cluster as the next example expects it. */
async function undo(reader) {
  await reader.writeProfile('');
  await reader.api('POST', '/api/reload');
  for (const { name } of await reader.api('GET', '/api/users')) await reader.api('DELETE', `/api/users/${name}`);
  await reader.api('DELETE', '/api/login');
  await reader.api('DELETE', '/api/load-balancer/overrides/default');
  for (const ban of (await reader.api('GET', '/api/status')).bans)
    await reader.api('POST', `/api/nodes/unban/${ban.upstream_id}`);
  await settled(reader);
}
