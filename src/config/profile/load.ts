import { isUtf8 } from 'node:buffer';
import { readFile, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, resolve } from 'node:path';
import type { z } from 'zod';
import { decodeText, NOT_TEXT } from '../../lib/decode.ts';
import { ExitpoolError, messageOf, systemCode } from '../../lib/errors.ts';
import { didYouMean } from '../../lib/text.ts';
import { formatSize, MB } from '../../lib/units.ts';
import { imageProfileLines, isImageProfile } from './image.ts';
import { profileSchema, type Profile } from './profile.ts';
import { withPaths } from './sections/routing.ts';
import { readYaml, type Complaint, type KeyPath, type YamlFile } from './yaml.ts';

const MAX_PROFILE_BYTES = 20 * MB;
const MAX_COMPLAINTS_SHOWN = 10;

export interface LoadedProfile {
  profile: Profile;
  /** The environment variables that it read. */
  variables: Record<string, string>;
  /** Its keys as they stand, with the variables filled in. */
  written: Record<string, unknown>;
}

/** Reads and checks a profile. `readFrom` is where its bytes are when that is not `path`, as inside a container. */
export async function loadProfile(
  path: string,
  env: NodeJS.ProcessEnv = process.env,
  readFrom = path,
): Promise<LoadedProfile> {
  let bytes: Buffer;
  try {
    const found = await stat(readFrom);
    if (!found.isFile()) throw new Error('it is not a file');
    if (found.size > MAX_PROFILE_BYTES) throw new Error(`it is over ${formatSize(MAX_PROFILE_BYTES)}`);
    bytes = await readFile(readFrom);
  } catch (error) {
    if (systemCode(error) === 'ENOENT' && isImageProfile(path, env)) return profileOfVariables(path, env);
    const missing = 'there is no such file. Write one with `exitpool init LINK`, or use --from or --demo';
    throw new ExitpoolError('bad_input', `${path}: ${systemCode(error) === 'ENOENT' ? missing : messageOf(error)}`);
  }
  const source = decodeText(bytes);
  if (source.includes('\0')) throw new ExitpoolError('bad_input', `${path}: ${NOT_TEXT}`);
  if (source.includes('\ufffd') && !isUtf8(bytes)) assertLegible(source, path);
  return parseProfile(source, path, env);
}

function profileOfVariables(path: string, env: NodeJS.ProcessEnv): LoadedProfile {
  const lines = imageProfileLines(env);
  try {
    const loaded = parseProfile(lines.map(({ text }) => text).join('\n'), path, env);
    loaded.profile.origin.isOfVariables = true;
    return loaded;
  } catch (error) {
    const blame = (_: string, line: string): string => lines[Number(line) - 1]?.variables ?? path;
    throw new ExitpoolError('bad_input', messageOf(error).replace(/^\S+?:(\d+)/gm, blame));
  }
}

/** In GBK or Windows-1252, a password or a pattern would silently become another. Comments do no harm. */
function assertLegible(source: string, path: string): void {
  const line = source.split('\n').findIndex((text) => text.split(/^\s*#|\s#\s/, 1)[0]?.includes('\ufffd')) + 1;
  if (line > 0) throw refusal(path, [{ line, message: 'this line is not in UTF-8; save the file as UTF-8' }]);
}

export function parseProfile(source: string, path: string, env: NodeJS.ProcessEnv = {}): LoadedProfile {
  const file = readYaml(withoutTabIndents(withoutPasteMarks(source)), env);
  if (file.complaints.length > 0) throw refusal(path, file.complaints);
  const written = withoutAnchorKeys(file.data) as LoadedProfile['written'];
  const { data, error } = profileSchema.safeParse(written);
  if (error) throw refusal(path, complaintsOf(error, file));

  const near = (relative: string): string => resolve(dirname(path), relative.replace(/^~(?=\/)/, homedir()));
  const placeOf = (...keys: KeyPath): string => `${path}:${file.lineOf(keys)}`;
  const located = (program?: string): string | undefined => (program?.includes('/') ? near(program) : program);
  const programs = Object.entries(data.binaries).map(([name, program]) => [name, located(program)]);
  const { routing, share } = data;
  const profile: Profile = {
    ...data,
    upstreams: data.upstreams.map((each, index) => ({ ...each, place: placeOf('upstreams', index) })),
    subscriptions: data.subscriptions.map((each, index) => ({
      ...each,
      name: each.name ?? `${each.url ? new URL(each.url.reveal()).hostname : basename(each.file ?? '')} (${index + 1})`,
      file: each.file && near(each.file),
      certificate: each.certificate && near(each.certificate),
    })),
    routing: {
      ...withPaths(routing, near),
      rules: routing.rules.map((rule, index) => ({ ...rule, place: placeOf('routing', 'rules', index) })),
    },
    share: { ...share, certificate: share.certificate && near(share.certificate), key: share.key && near(share.key) },
    origin: { readFrom: path, listen: { socks: placeOf('listen', 'socks'), http: placeOf('listen', 'http') } },
    binaries: Object.fromEntries(programs) as Profile['binaries'],
    install: { ...data.install, folder: data.install.folder && near(data.install.folder) },
  };
  return { profile, variables: file.variables, written };
}

/** Text copied from a web page or a chat brings code fences and no-break spaces, and a Chinese keyboard wide colons. Values keep theirs. */
function withoutPasteMarks(source: string): string {
  return source
    .replace(/^```\w*$/gm, '')
    .replace(/^([ \t\u00a0-]*\w[\w-]*)：/gm, '$1: ')
    .replace(/^[ \u00a0-]*(?:\w[\w-]*:[ \u00a0]+)?/gm, (start) => start.replaceAll('\u00a0', ' '));
}

/** YAML forbids tabs there. Beside spaces their width would be a guess, so then they are left to be refused. */
function withoutTabIndents(source: string): string {
  if (/^ +[^\s#]/m.test(source)) return source;
  return source.replace(/^\t+/gm, (tabs) => '  '.repeat(tabs.length));
}

/** As in a Compose file, top-level keys that start with `x-` only hold anchors. */
function withoutAnchorKeys(data: unknown): unknown {
  if (typeof data !== 'object' || data === null || Array.isArray(data)) return data;
  return Object.fromEntries(Object.entries(data).filter(([key]) => !key.startsWith('x-')));
}

function complaintsOf({ issues }: z.ZodError, file: YamlFile): Complaint[] {
  const at = (path: KeyPath, cause: string, shownAs = path): Complaint => ({
    line: file.lineOf(path),
    message: `${keyName(shownAs)}: ${cause}`,
  });
  return issues.flatMap((issue) => {
    const { path, message } = issue;
    if (issue.code !== 'unrecognized_keys') return at(path, message);
    return issue.keys.map((key) => {
      // In `password:hunter2` the whole text is the key, and must not be echoed.
      const [name = '', glued] = key.split(/[:=\s]/);
      if (glued !== undefined) return at([...path, key], 'a key needs a colon and a space after it', [...path, name]);
      return at([...path, key], `unknown key.${didYouMean(key, message.split(', ')) || ` Known keys: ${message}.`}`);
    });
  });
}

function keyName(path: KeyPath): string {
  const name = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`)).join('');
  return name.slice(1) || 'the profile';
}

function refusal(path: string, complaints: Complaint[]): ExitpoolError {
  const lines = complaints
    .toSorted((a, b) => a.line - b.line)
    .map(({ line, message }) => `${path}:${line}: ${message}`);
  const more = lines.length > MAX_COMPLAINTS_SHOWN ? [`and ${lines.length - MAX_COMPLAINTS_SHOWN} more`] : [];
  return new ExitpoolError('bad_input', [...lines.slice(0, MAX_COMPLAINTS_SHOWN), ...more].join('\n'));
}
