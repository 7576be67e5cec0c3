import { hostname } from 'node:os';
import type Docker from 'dockerode';
import type { ProcessSpec } from '../driver.ts';

export const LABEL = {
  project: 'com.docker.compose.project',
  service: 'com.docker.compose.service',
  oneOff: 'com.docker.compose.oneoff',
  number: 'com.docker.compose.container-number',
  configHash: 'com.docker.compose.config-hash',
  image: 'com.docker.compose.image',
  /** Marks the supervisor's own container. */
  settings: 'exitpool.settings',
  /** Marks the containers that the supervisor starts and stops. */
  supervised: 'exitpool.supervised',
  /** Marks one that runs for moments and often, so it is kept between its runs. */
  reused: 'exitpool.reused',
};

/** What every container of the cluster has in common. */
export interface Project {
  name: string;
  network: string;
  user: string;
  /** Where Compose has its file, which `docker compose ls` reads off any container. */
  labels?: Record<string, string>;
  /** Compose knows an image by its manifest, as it does on containerd's image store, and not by its id. */
  byManifest?: boolean;
}

/** Reads the project off the container that this process runs in, so `docker compose -p` needs no setting. */
export async function ownProject(docker: Docker): Promise<Project> {
  const { Config, Image, NetworkSettings } = await docker.getContainer(hostname()).inspect();
  return {
    name: Config.Labels[LABEL.project]!,
    network: Object.keys(NetworkSettings.Networks)[0]!,
    user: Config.User,
    labels: Object.fromEntries(Object.entries(Config.Labels).filter(([label]) => label.startsWith(LABEL.project))),
    byManifest: Config.Labels[LABEL.image] !== Image,
  };
}

/**
 * The container that docker-compose.template.yml would give. With Compose's labels, `docker compose down` removes it,
 * and `docker compose up` leaves it alone if the hash and the image are those that it expects.
 */
export function containerFor(spec: ProcessSpec, project: Project, imageDigest: string): Docker.ContainerCreateOptions {
  const { address, init, configHash = 'unknown' } = spec.container ?? {};
  const bindings = bindingsOf(spec);
  return {
    name: containerName(project, spec.name),
    Image: spec.program,
    Cmd: spec.args,
    Env: Object.entries(spec.env ?? {}).map(([name, value]) => `${name}=${value}`),
    User: project.user,
    Labels: {
      ...project.labels,
      [LABEL.project]: project.name,
      [LABEL.service]: spec.name,
      [LABEL.oneOff]: 'False',
      [LABEL.number]: '1',
      [LABEL.configHash]: configHash,
      [LABEL.image]: imageDigest,
      [LABEL.supervised]: 'true',
      ...(spec.once && { [LABEL.reused]: 'true' }),
    },
    StopSignal: 'SIGTERM',
    ExposedPorts: bindings && Object.fromEntries(Object.keys(bindings).map((port) => [port, {}])),
    HostConfig: {
      Init: init,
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
