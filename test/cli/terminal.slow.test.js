import { execa } from 'execa';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import stringWidth from 'string-width';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { formatTable } from '../../src/lib/table.ts';
import { buildProgram } from '../../src/cli/program.ts';
import { openEcho } from '../admin/api/connections.js';
import { prepareCluster, ROOT, startLab, until } from '../lab/index.js';

const HOSTILE = '<b>"x\'</b>\n\x1b[2J\x9b31m\x07\u202e\u200fend';
const WIDE = '🇯🇵 東京 👨‍👩‍👧 プレミアム専用線 IPLC 超高速ノード 01';
const CONTROLS = /(?!\n)[\p{Cc}\p{Bidi_Control}]/u;

let lab, cluster;
beforeAll(async () => {
  lab = await startLab({ upstreams: [{ name: HOSTILE }, { name: WIDE }] });
  const url = (path) => lab.origin.url(path, '127.0.0.1');
  const profile = {
    pools: { default: { objective: 'alive' } },
    health: { url: url('/generate_204') },
    speedTest: { url: url('/bytes/100000') },
  };
  cluster = await prepareCluster(lab, { profile });
  await cluster.start({ exits: 2 });
});
afterAll(() => lab.close());

/** With `columns`, its stdout claims to be a terminal of that width. */
function run(args, { columns, env } = {}) {
  const asTerminal = `data:text/javascript,Object.assign(process.stdout, { isTTY: true, columns: ${columns}, rows: 24 })`;
  const node = [...(columns ? ['--import', asTerminal] : []), join(ROOT, 'dist/cli/main.js')];
  const options = { env: { TERM: 'xterm', NO_COLOR: '', ...env }, reject: false };
  const child = execa(
    process.execPath,
    [...node, ...args, '--profile', cluster.profilePath, '--dir', cluster.dir],
    options,
  );
  child.seen = '';
  child.stdout.on('data', (chunk) => (child.seen += chunk));
  onTestFinished(() => void child.kill());
  return child;
}

test('a hostile name stays text in the output of every command that shows it, and in the log', async () => {
  const links = join(lab.folder, 'links.txt');
  await writeFile(links, lab.links().join('\n'));
  const { id } = (await cluster.nodes()).find(({ name }) => name.includes('<b>'));
  const commands = [['status'], ['doctor'], ['speedtest', id], ['pin', id], ['parse', links], ['test', links]];
  for (const args of commands) {
    for (const { stdout, stderr } of await Promise.all([run(args), run([...args, '--json'])])) {
      expect(stdout, args[0]).toContain('<b>');
      expect(stdout + stderr, args[0]).not.toMatch(CONTROLS);
    }
  }
  const { stderr } = await run(['swap', HOSTILE.replace('\n', '')]);
  for (const text of [stderr, await cluster.log()]) {
    expect(text).toContain('<b>');
    expect(text).not.toMatch(CONTROLS);
  }
});

test('status fits a terminal and keeps its columns, in colour unless NO_COLOR is set', async () => {
  const [plain, coloured] = await Promise.all(
    ['1', ''].map((NO_COLOR) => run(['status'], { columns: 72, env: { NO_COLOR } })),
  );
  expect(coloured.stdout).toContain('\x1b[32mrunning');
  expect(plain.stdout).not.toMatch(CONTROLS);
  const lines = plain.stdout.split('\n');
  expect(Math.max(...lines.map((line) => stringWidth(line)))).toBeLessThanOrEqual(72);
  const starts = lines.flatMap((line) => /^.*?(?=STATUS|running)/.exec(line) ?? []).map((start) => stringWidth(start));
  expect(starts).toEqual([starts[0], starts[0], starts[0]]);
  expect(plain.stdout).toMatch(/🇯🇵 東京.*…/);
});

test('connections lists, searches, watches and closes, and fits a terminal', async () => {
  const hosts = [];
  const sockets = [];
  await until(async () => {
    hosts.push(`site-${hosts.length}.${'long'.repeat(10)}.test`);
    sockets.push(await openEcho(lab, cluster.socks, hosts.at(-1)));
    const { connections } = (await cluster.api('GET', '/api/connections')).body;
    return new Set(connections.map(({ upstream }) => upstream)).size === 2;
  });
  const [piped, json, narrow, found] = await Promise.all([
    run(['connections']),
    run(['connections', '--json']),
    run(['connections'], { columns: 80, env: { NO_COLOR: '1' } }),
    run(['connections', 'SITE-0.']),
  ]);
  expect(JSON.parse(json.stdout).connections.map(({ host }) => host)).toEqual(hosts.toReversed());
  for (const { stdout } of [piped, json, narrow]) {
    expect(stdout).toContain('<b>');
    expect(stdout).not.toMatch(CONTROLS);
  }
  expect(Math.max(...narrow.stdout.split('\n').map((line) => stringWidth(line)))).toBeLessThanOrEqual(80);
  expect(found.stdout).toMatch(/^1 open connection with/);
  const [, id] = /^(\S+) +site-0\S+ +127\.0\.0\.1 +routing\.default .* 5 B +5 B +\d+ m?s$/m.exec(found.stdout);

  const watch = run(['connections', 'site-0.', '--watch'], { columns: 80 });
  await until(() => watch.seen.includes(id));
  expect((await run(['connections', 'site-0.', '--close', id])).exitCode).toBe(2);
  expect(await run(['connections', '--close', id])).toMatchObject({
    exitCode: 0,
    stdout: `connection ${id} is closed.`,
  });
  await until(() => sockets[0].destroyed && watch.seen.includes('No open connections'));
  expect((await run(['connections', '--close', id])).exitCode).toBe(2);
});

test('a table cuts names between whole characters, and then drops what is optional', () => {
  const columns = [
    { title: 'NAME', cell: () => '🇯🇵'.repeat(10), shrinks: true },
    { title: 'EXTRA', cell: () => 'x', optional: true },
  ];
  const row = (width) => formatTable(columns, [{}], { width }).split('\n')[1];
  expect([row(23), row(20)]).toEqual([`${'🇯🇵'.repeat(7)}…   x`, '🇯🇵'.repeat(10)]);
});

test('report shows what its route answers', async () => {
  const { pools } = await until(async () => {
    const view = JSON.parse((await run(['report', '--hours', '2', '--json'])).stdout);
    return view.hours === 2 && view.pools.length > 0 && view;
  });
  const { stdout } = await run(['report', '--hours', '2']);
  expect(stdout).toMatch(/^default +[\d.]+%/m);
  expect(stdout).toContain(pools[0].prediction);
  expect((await run(['report', '--hours', 'many'])).exitCode).toBe(2);
});

test('with JSON logs, fatal errors and bad usage are JSON lines too', async () => {
  for (const args of [
    ['drain', 'nobody'],
    ['status', '--wrong'],
  ]) {
    const { stderr, exitCode } = await run(args, { env: { LOG_FORMAT: 'json' } });
    expect([exitCode, JSON.parse(stderr)]).toMatchObject([
      2,
      { level: 'error', message: expect.stringContaining(args[1]) },
    ]);
  }
});

test("every command's help has an example", () => {
  const family = (command) => [command, ...command.createHelp().visibleCommands(command).flatMap(family)];
  for (const command of family(buildProgram()).filter((each) => each.name() !== 'help')) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, command.name()).toMatch(/Example:\n +exitpool /);
  }
});

test("a watch outlives the supervisor's restart, and gives the screen back on Ctrl-C", async () => {
  const [screen, lines] = [run(['status', '--watch'], { columns: 80 }), run(['status', '--watch', '--json'])];
  const shows = (watch, pattern) => until(() => pattern.test(watch.seen), { what: String(pattern) });
  await Promise.all([shows(screen, /serving/), shows(lines, /nodes/)]);
  await cluster.stop();
  await Promise.all([shows(screen, /Waiting/), shows(lines, /"unavailable"/)]);
  expect(await run(['connections'])).toMatchObject({ exitCode: 1, stderr: (await run(['status'])).stderr });
  await cluster.start({ exits: 2 });
  await Promise.all([shows(screen, /Waiting[^]*serving/), shows(lines, /"unavailable"[^]*nodes/)]);
  for (const watch of [screen, lines]) watch.kill('SIGINT');
  const [drawn, printed] = await Promise.all([screen, lines]);
  expect([drawn.exitCode, printed.exitCode]).toEqual([0, 0]);
  expect(drawn.stdout.endsWith('\x1b[?25h\x1b[?1049l')).toBe(true);
  expect(drawn.stdout).not.toContain('\x1b[2J');
  for (const line of printed.stdout.split('\n')) expect(JSON.parse(line)).toBeTypeOf('object');
});
