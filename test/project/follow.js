/** Types a `console` block of the manual, and compares what comes out with what the page shows. */
import { expect } from 'vitest';
import { until } from '../lab/index.js';

/** These show a cluster that may still be settling, and change nothing, so they are asked again. */
const WATCHES = /^exitpool status\b/;

export async function follow(reader, { profile, clash, steps }) {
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
export function lacking(shown, output) {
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
export function settled(reader) {
  const expected = reader.upstreams.map(() => 'default serves');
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
