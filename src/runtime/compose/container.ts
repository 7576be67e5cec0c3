import { hostname } from 'node:os';
import type Docker from 'dockerode';
import type { ProcessSpec } from '../runtime.ts';

export const LABEL = {
  project: 'com.docker.compose.project',
  service: 'com.docker.compose.service',
  oneOff: 'com.docker.compose.oneoff',
  number: 'com.docker.compose.container-number',
  configHash: 'com.docker.compose.config-hash',
  /** Marks the containers that the supervisor starts and stops. */
  supervised: 'exitpool.supervised',
  /** Marks one that is removed, and not kept as a free slot, once it is not wanted. */
  transient: 'exitpool.transient',
};

/** What every container of the cluster has in common. */
export interface Project {
  name: string;
  network: string;
  user: string;
}

/** Reads the project off the container that this process runs in, so `docker compose -p` needs no setting. */
export async function ownProject(docker: Docker): Promise<Project> {
  const { Config, NetworkSettings } = await docker.getContainer(hostname()).inspect();
  return { name: Config.Labels[LABEL.project]!, network: Object.keys(NetworkSettings.Networks)[0]!, user: Config.User };
}

/**
 * The container that docker-compose.template.yml would give. It keeps the Compose labels of the one that it
 * replaces, so `docker compose up` sees nothing to recreate and `docker compose down` removes it.
 */
export function containerFor(
  spec: ProcessSpec,
  project: Project,
  replaced: Record<string, string> = {},
): Docker.ContainerCreateOptions {
  const inherited = Object.entries(replaced).filter(([label]) => label.startsWith('com.docker.compose.'));
  const address = spec.container?.address;
  const bindings = bindingsOf(spec);
  return {
    name: containerName(project, spec.name),
    Image: spec.program,
    Cmd: spec.args,
    Env: Object.entries(spec.env ?? {}).map(([name, value]) => `${name}=${value}`),
    User: project.user,
    Labels: {
      [LABEL.project]: project.name,
      [LABEL.service]: spec.name,
      [LABEL.oneOff]: 'False',
      [LABEL.number]: '1',
      [LABEL.configHash]: 'created-by-exitpool',
      [LABEL.supervised]: 'true',
      ...(bindings && { [LABEL.transient]: 'true' }),
      ...Object.fromEntries(inherited),
    },
    StopSignal: 'SIGTERM',
    ExposedPorts: bindings && Object.fromEntries(Object.keys(bindings).map((port) => [port, {}])),
    HostConfig: {
      PortBindings: bindings,
      NetworkMode: project.network,
      RestartPolicy: { Name: spec.once ? 'no' : 'unless-stopped' },
      CapDrop: ['ALL'],
      SecurityOpt: ['no-new-privileges:true'],
      Sysctls: { 'net.ipv4.ip_unprivileged_port_start': '0' },
      LogConfig: { Type: 'json-file', Config: { 'max-size': '2m' } },
      // Xray's image declares volumes here, which `docker compose down` would leave behind.
      Tmpfs: { '/usr/local/etc/xray': '', '/var/log/xray': '' },
      Mounts: spec.container?.mounts.map(({ source, target, writable }) => ({
        Type: 'bind',
        Source: source,
        Target: target,
        ReadOnly: !writable,
      })),
    },
    NetworkingConfig: {
      EndpointsConfig: {
        [project.network]: { IPAMConfig: address ? { IPv4Address: address } : undefined, Aliases: [spec.name] },
      },
    },
  };
}

export function bindingsOf({ container }: ProcessSpec): Docker.PortMap | undefined {
  const bindings = container?.publishes?.flatMap(({ host, port, udp }) =>
    (udp ? ['tcp', 'udp'] : ['tcp']).map((network) => [
      `${port}/${network}`,
      [{ HostIp: host, HostPort: String(port) }],
    ]),
  );
  return bindings && (Object.fromEntries(bindings) as Docker.PortMap);
}

function containerName(project: Project, service: string): string {
  return `${project.name}-${service}-1`;
}
