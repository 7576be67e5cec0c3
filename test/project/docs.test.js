/** Keeps the manual true to the product, without starting anything. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.ts';
import { parseProfile } from '../../src/config/profile/load.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const FENCE = /^```(.*)\n([^]*?)^```$/gm;

const read = (path) => readFileSync(resolve(ROOT, path), 'utf8');
const captures = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const docs = readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []));

function pageAt(path) {
  const text = read(path);
  const blocks = [...text.matchAll(FENCE)].map(([, kind, body]) => ({ kind, body }));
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

const pages = ['README.md', ...docs].map(pageAt);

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

  test('its links lead somewhere', () => {
    const isBroken = (link) => {
      const [file, anchor] = link.split('#');
      const target = join(ROOT, file ? join(dirname(path), file) : path);
      return !existsSync(target) || (anchor !== undefined && !pageAt(target).anchors.includes(anchor));
    };
    expect(links.filter(isBroken)).toEqual([]);
  });
});

test('the README lists every page', () => expect(pages[0].links).toEqual(expect.arrayContaining(docs)));

test('these checks find what they look for', () => {
  expect(pages.flatMap(({ profiles }) => profiles).length).toBeGreaterThan(8);
  expect(pages.flatMap(({ commands }) => commands).filter(argumentsOf).length).toBeGreaterThan(40);
  expect(objectionTo(argumentsOf('npx exitpool users add ann --qouta 1GB'))).toContain('unknown option');
  expect(objectionTo(argumentsOf('npm start -- --from'))).toContain('argument missing');
});
