/** Keeps the manual true to the product, without starting anything. */
import { execaSync } from 'execa';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.ts';
import { parseProfile } from '../../src/config/profile/load.ts';
import { blocksOf, DOCS, FENCE, PAGES, read, ROOT } from './pages.js';

const captures = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

function pageAt(path) {
  const text = read(path);
  const blocks = blocksOf(text);
  const prose = text.replace(FENCE, '');
  const shell = blocks.filter(({ kind }) => kind === 'sh' || kind === 'console');
  const typed = shell.flatMap(({ kind, body }) => captures(body, kind === 'sh' ? /^(.+)/gm : /^\$ (.+)/gm));
  const quoted = captures(prose, /`([^`]+)`/g).map((span) => span.replaceAll('\n', ' '));
  return {
    path,
    // Another program's YAML says so after the language, as in ```yaml mihomo.
    profiles: blocks.filter(({ kind }) => kind === 'yaml').map(({ body }) => body),
    commands: [...typed, ...quoted].flatMap((line) => line.replace(/\s+#\s.*/, '').split(/ (?:&&|\|) /)),
    quoted,
    links: captures(prose.replace(/`[^`]+`/g, ''), /\]\(([^)\s]+)\)/g).filter((link) => !/^https?:/.test(link)),
    anchors: captures(prose, /^#+ (.+)/gm).map((title) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    ),
  };
}

/** The arguments that a line gives exitpool, directly or through an npm script. */
function argumentsOf(line) {
  const [, script, rest] = /^npm (start|run generate) -- (.+)/.exec(line) ?? [];
  const given = script
    ? `${script === 'start' ? 'up' : 'generate'} ${rest}`
    : /^(?:\w+=\S+ )*(?:npx )?exitpool (.+)/.exec(line)?.[1];
  // These stand for any arguments, or quote a message.
  if (!given || /\bARGS\b|(^| )\.\.\.$|^is /.test(given)) return undefined;
  return given.match(/'[^']*'|"[^"]*"|\S+/g).map((word) => word.replace(/^['"]|['"]$/g, ''));
}

/** What the real parser has against these arguments. No command runs. */
function objectionTo(args) {
  const disarm = (command) => {
    command.configureOutput({ writeOut() {}, writeErr() {}, outputError() {} });
    if (command.commands.length === 0) command.action(() => {});
    command.commands.forEach(disarm);
    return command;
  };
  try {
    disarm(buildProgram()).parse(args, { from: 'user' });
  } catch (error) {
    if (error.exitCode !== 0) return error.message;
  }
}

const pages = PAGES.map(pageAt);

describe.each(pages)('$path', ({ path, profiles, commands, quoted, links }) => {
  test('its profiles load', () => {
    for (const profile of profiles) parseProfile(profile, path);
  });

  test('its commands and npm scripts exist', () => {
    const { scripts } = JSON.parse(read('package.json'));
    const faults = commands.flatMap((line) => {
      const [args, script] = [argumentsOf(line), /\bnpm run ([\w:-]+)/.exec(line)?.[1]];
      const fault = script && !scripts[script] ? 'no such script' : args && objectionTo(args);
      // A sentence may name a command without its arguments.
      if (quoted.includes(line) && fault?.includes('missing required argument')) return [];
      return fault ? `${line}: ${fault}` : [];
    });
    expect(faults).toEqual([]);
  });

  test('the source files that it names exist', () => {
    const paths = commands.flatMap((line) => captures(line, /(?:^| )((?:src|test|bench|packaging)\/[\w./-]*)(?= |$)/g));
    expect(paths.filter((file) => !existsSync(join(ROOT, file)))).toEqual([]);
  });

  test('its links lead somewhere', () => {
    const isBroken = (link) => {
      const [file, anchor] = link.split('#');
      const target = join(ROOT, file ? join(dirname(path), file) : path);
      return !existsSync(target) || (anchor !== undefined && !pageAt(target).anchors.includes(anchor));
    };
    expect(links.filter(isBroken)).toEqual([]);
  });
});

test('the README lists every page', () => expect(pages[0].links).toEqual(expect.arrayContaining(DOCS)));

test("tarballs and images have the package's version", () => {
  const named = PAGES.flatMap((path) => captures(read(path), /\bexitpool[-:](\d+\.\d+\.\d+)/g));
  expect([...new Set(named)]).toEqual([JSON.parse(read('package.json')).version]);
});

test('the pages that the code names exist', () => {
  const places = ['src', 'test', 'bench', 'scripts', 'profiles', 'packaging', 'templates'];
  const { stdout } = execaSync('grep', ['-rhoE', 'docs/[a-z-]+\\.md', ...places], { cwd: ROOT });
  expect(DOCS).toEqual(expect.arrayContaining([...new Set(stdout.split('\n'))]));
});

test('every flag that a page names is one of a command', () => {
  const flagsOf = (command) => [...command.options.map(({ long }) => long), ...command.commands.flatMap(flagsOf)];
  // --help is commander's own, and the other is npm's.
  const known = [...flagsOf(buildProgram()), '--help', '--ignore-scripts'];
  // The benchmarks have flags of their own.
  const spans = pages.filter(({ path }) => path !== 'docs/benchmarks.md').flatMap(({ quoted }) => quoted);
  const named = spans.flatMap((span) => captures(span, /^(--[\w-]+)/g));
  expect(named.filter((flag) => !known.includes(flag))).toEqual([]);
});

test("the profile's page names every top-level key", () => {
  const keys = Object.keys(JSON.parse(read('packaging/profile.schema.json')).properties);
  expect(keys.filter((key) => !new RegExp(`\`${key}[\`.:]`).test(read('docs/profile.md')))).toEqual([]);
});

test('these checks find what they look for', () => {
  expect(pages.flatMap(({ profiles }) => profiles).length).toBeGreaterThan(8);
  expect(pages.flatMap(({ commands }) => commands).filter(argumentsOf).length).toBeGreaterThan(40);
  expect(objectionTo(argumentsOf('npx exitpool users add ann --qouta 1GB'))).toContain('unknown option');
  expect(objectionTo(argumentsOf('npm start -- --from'))).toContain('argument missing');
});
