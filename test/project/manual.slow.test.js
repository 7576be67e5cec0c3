/** Every `console` block of the manual. The household's page needs systemd, so the service's tests follow that one. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startLab, until } from '../lab/index.js';
import { follow, lacking, settled } from './follow.js';
import { examplesOf, PAGES } from './pages.js';
import { isInstalled, startReader } from './reader.js';
import { startSites } from './sites.js';

const SERVERS = { Tokyo: 'vless', Osaka: 'trojan', Berlin: 'vmess', London: 'shadowsocks' };
const OPTIONAL_PROGRAMS = ['ssh', 'nc', 'pip'];

const examples = PAGES.filter((path) => path !== 'docs/household.md').flatMap((path) =>
  examplesOf(path).map((example) => ({ path, ...example })),
);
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
  // A tunnel outlasts its app where the site does not close.
  await until(async () => {
    const { connections } = await reader.api('GET', '/api/connections');
    for (const { id } of connections) await reader.api('DELETE', `/api/connections/${id}`);
    return connections.length === 0;
  });
}
