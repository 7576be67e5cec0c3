import { existsSync } from 'node:fs';
import stringWidth from 'string-width';
import type { StatusView } from '../../admin/api/responses/status.ts';
import type { UserView } from '../../admin/api/responses/users.ts';
import { causeOf } from '../../admin/diagnostics/doctor/cause.ts';
import { checksOf, type Check } from '../../admin/diagnostics/doctor/checks.ts';
import { examine, type RunningCluster } from '../../admin/diagnostics/doctor/examine.ts';
import type { Cause, Findings } from '../../admin/diagnostics/doctor/findings.ts';
import { withCopyOf } from '../../admin/diagnostics/doctor/folder.ts';
import { siteUrl } from '../../admin/diagnostics/doctor/browse.ts';
import { RUNTIME_ADVICE } from '../../cluster/runtime/advice.ts';
import { isImageProfile } from '../../config/profile/image.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { createLog } from '../../lib/log.ts';
import { readAddress } from '../../lib/net/endpoint.ts';
import { shortened } from '../../lib/table.ts';
import { printable } from '../../lib/text.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { callAdmin } from '../admin-client.ts';
import { print, requestOf, type Common, type RunOptions } from '../options.ts';
import { whileShowing } from '../progress.ts';
import { labelled, paint, screenWidth, type Tone } from '../screen.ts';

const TONES: Record<Check['result'], Tone> = { ok: 'good', warn: 'warn', fail: 'bad', skip: 'dim' };
const NAMES_SHARE = 0.33;
const INTERRUPTED = 130;

export async function doctor(url: string | undefined, options: Common & RunOptions): Promise<number> {
  const site = url === undefined ? undefined : siteUrl(url);
  // Unlike death by a signal, an exit removes the copy of the folder.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(INTERRUPTED));
  const findings = await whileShowing('Looking for the cluster', (onStep) =>
    withCopyOf(options.dir, async (scratch) => {
      const running = await runningIn(scratch);
      if (running && options.from) createLog().warn("--from is left out: the running cluster's own servers are tried");
      const isNamed = options.profileNamed || options.from !== undefined;
      const request = requestOf(options);
      // A cluster that was started with --from has no profile.
      const hasProfile = options.profileNamed || existsSync(options.profile) || isImageProfile(options.profile);
      if (running && !hasProfile) request.profile = undefined;
      return examine({ dir: options.dir, scratch, request, isNamed, running, site, onStep });
    }),
  );
  const checks = checksOf(findings);
  const cause = causeOf(findings);
  print(options, { ok: !cause, checks, cause: cause ?? null }, () =>
    [...checkLines(checks), '', ...conclusion(cause, findings)].join('\n'),
  );
  return cause ? 1 : 0;
}

async function runningIn(dir: string): Promise<RunningCluster | undefined> {
  const get = <T>(path: string): Promise<T> => callAdmin(dir, 'GET', path, undefined, 5 * SECOND);
  // Another program may have taken the admin port, and may answer anything.
  const { runtime, verdict, alerts } = (await get<StatusView | null>('/api/status').catch(() => null)) ?? {};
  if (!runtime || !Object.hasOwn(RUNTIME_ADVICE, runtime)) return undefined;
  const [{ listen }, users] = await Promise.all([
    get<Pick<Profile, 'listen'>>('/api/config'),
    get<UserView[]>('/api/users'),
  ]);
  return {
    runtime,
    listen,
    pools: verdict?.pools,
    storeTrouble: alerts?.find(({ kind }) => kind === 'store_unreachable')?.message,
    ownPorts: users.flatMap(({ port }) => readAddress(port ?? '')?.port ?? []),
    examine: (site) => callAdmin(dir, 'POST', '/api/doctor/examine', { url: site?.written }, 2 * MINUTE),
  };
}

function checkLines(checks: Check[]): string[] {
  const rows = checks.map((check) => ({
    ...check,
    name: shortened(printable(check.name), Math.floor(screenWidth() * NAMES_SHARE)),
  }));
  const width = Math.max(...rows.map(({ name }) => stringWidth(name)));
  return rows.map(({ name, result, detail }) =>
    labelled(`${paint(TONES[result], result.padEnd(4))}  ${name}${' '.repeat(width - stringWidth(name))}  `, detail),
  );
}

function conclusion(cause: Cause | undefined, { cluster, runtime }: Findings): string[] {
  if (cause) return [labelled('Most likely cause: ', cause.message, 'bad'), labelled('Fix: ', cause.fix, 'bold')];
  const { start } = RUNTIME_ADVICE[runtime];
  return [
    paint('good', 'No fault found.') + (cluster === 'running' ? '' : ` No cluster is running: \`${start}\` starts it.`),
  ];
}
