import { LABEL } from '../../../cluster/runtime/compose/container.ts';
import { socketOnHost, type Launch } from '../../../cluster/runtime/compose/launch.ts';
import { messageOf, systemCode } from '../../../lib/errors.ts';
import { plural } from '../../../lib/text.ts';
import { SECOND } from '../../../lib/units.ts';
import type { Inspection } from './findings.ts';

const TIMEOUT_MS = 5 * SECOND;

/** Asks the engine that `generate` pinned. `published` are the ports that the cluster's own containers hold. */
export async function inspectDocker(launch: Launch): Promise<Inspection & { published: number[] }> {
  const { default: Docker } = await import('dockerode');
  const socketPath = socketOnHost(launch);
  const docker = new Docker({ socketPath, timeout: TIMEOUT_MS });
  try {
    const [{ Version }, containers] = await Promise.all([
      docker.version(),
      docker.listContainers({ filters: { label: [`${LABEL.project}=${launch.project}`] } }),
    ]);
    return {
      detail: `Docker ${Version}, running ${plural(containers.length, 'container')} of this cluster`,
      troubles: [],
      published: containers.flatMap(({ Ports }) => (Ports ?? []).flatMap(({ PublicPort }) => PublicPort || [])),
    };
  } catch (error) {
    const code = systemCode(error);
    const message = `This folder is used with Compose, and Docker does not answer on ${socketPath} (${code ?? messageOf(error)}).`;
    const fix =
      code === 'EACCES'
        ? 'Join the group that owns the socket, usually docker, and log in again.'
        : 'Start Docker, then run `docker compose up -d`. Or run without it: `exitpool up`.';
    return { detail: '', troubles: [{ message, fix }], published: [] };
  }
}
