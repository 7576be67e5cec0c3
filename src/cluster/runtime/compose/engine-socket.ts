/** Finds the engine as the docker command does, so that Compose and the supervisor talk to the same one. */
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { ExitpoolError } from '../../../lib/errors.ts';
import { sha256 } from '../../../lib/hash.ts';
import { ENGINE_SOCKET } from './compose-file.ts';

const clientConfig = z.object({ currentContext: z.string() });
const contextFile = z.object({ Endpoints: z.object({ docker: z.object({ Host: z.string() }) }) });

/** Where this machine reaches the engine. */
export async function engineSocket(env = process.env): Promise<string> {
  if (env.DOCKER_HOST) return socketIn(env.DOCKER_HOST, 'DOCKER_HOST');
  const folder = env.DOCKER_CONFIG || join(env.HOME || homedir(), '.docker');
  // Docker too goes on without a config that it cannot read, even for a BOM.
  const name = env.DOCKER_CONTEXT || (await readJson(join(folder, 'config.json'), clientConfig))?.currentContext;
  if (!name || name === 'default') return usualSocket(env);

  const path = join(folder, 'contexts/meta', sha256(name), 'meta.json');
  const context = await readJson(path, contextFile);
  const place = `Docker's context "${name}", which ${env.DOCKER_CONTEXT ? 'DOCKER_CONTEXT' : join(folder, 'config.json')} names,`;
  if (context) return socketIn(context.Endpoints.docker.Host, place);
  const cause = existsSync(path) ? `cannot be read from ${path}` : 'does not exist';
  throw new ExitpoolError('bad_input', `${place} ${cause}. \`docker context ls\` shows the others.`);
}

/** The address is left out of the error, as it may hold a login. */
function socketIn(address: string, place: string): string {
  const path = /^\s*unix:\/\/(.*?)\s*$/s.exec(address)?.[1];
  if (path !== undefined) return path || ENGINE_SOCKET;
  throw new ExitpoolError(
    'bad_input',
    `${place} must name a unix:// socket: the containers mount files of this machine.`,
  );
}

function usualSocket({ XDG_RUNTIME_DIR }: NodeJS.ProcessEnv): string {
  const rootless = XDG_RUNTIME_DIR
    ? ['docker.sock', 'podman/podman.sock'].map((name) => join(XDG_RUNTIME_DIR, name))
    : [];
  return [ENGINE_SOCKET, ...rootless].find((path) => existsSync(path)) ?? ENGINE_SOCKET;
}

function readJson<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  return readFile(path, 'utf8')
    .then((text) => schema.parse(JSON.parse(text)))
    .catch(() => undefined);
}
