import { hostname } from 'node:os';
import type Docker from 'dockerode';
import type { ProcessSpec } from '../../render/process-spec.ts';
import { declarationOf } from './service.ts';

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
  const [name, [network]] = [Config.Labels[LABEL.project], Object.keys(NetworkSettings.Networks)];
  if (!name || !network) throw new Error('Compose did not start this container');
  return {
    name,
    network,
    user: Config.User,
    labels: Object.fromEntries(Object.entries(Config.Labels).filter(([label]) => label.startsWith(LABEL.project))),
    byManifest: Config.Labels[LABEL.image] !== Image,
  };
}

/**
 * The service's declaration in the words of the engine's API. With Compose's labels, `docker compose down` removes it,
 * and `docker compose up` leaves it alone if the hash and the image are those that it expects.
 */
export function containerFor(spec: ProcessSpec, project: Project, imageDigest: string): Docker.ContainerCreateOptions {
  const service = declarationOf(spec, project.user);
  const address = service.networks.cluster.ipv4_address;
  const bindings = bindingsOf(service);
  const tmpfs = (service.tmpfs ?? []).map((each) => each.split(':'));
  return {
    name: `${project.name}-${spec.name}-1`,
    Image: service.image,
    Cmd: service.command,
    Env: Object.entries(service.environment ?? {}).map(([name, value]) => `${name}=${value}`),
    User: service.user,
    Labels: {
      ...service.labels,
      ...project.labels,
      [LABEL.project]: project.name,
      [LABEL.service]: spec.name,
      [LABEL.oneOff]: 'False',
      [LABEL.number]: '1',
      [LABEL.configHash]: spec.container?.configHash ?? 'unknown',
      [LABEL.image]: imageDigest,
      ...(spec.once && { [LABEL.reused]: 'true' }),
    },
    StopSignal: service.stop_signal,
    ExposedPorts: Object.fromEntries(Object.keys(bindings).map((port) => [port, {}])),
    HostConfig: {
      Init: service.init,
      PortBindings: bindings,
      NetworkMode: project.network,
      RestartPolicy: { Name: spec.once ? 'no' : service.restart },
      CapDrop: service.cap_drop,
      SecurityOpt: service.security_opt,
      Sysctls: service.sysctls,
      LogConfig: { Type: service.logging.driver, Config: service.logging.options },
      Tmpfs: Object.fromEntries(tmpfs.map(([path = '', options = '']) => [path, options])),
      Mounts: service.volumes.map(({ source, target, read_only }) => ({
        Type: 'bind',
        Source: source,
        Target: target,
        ReadOnly: read_only,
      })),
    },
    NetworkingConfig: {
      EndpointsConfig: {
        [project.network]: { IPAMConfig: address ? { IPv4Address: address } : undefined, Aliases: [spec.name] },
      },
    },
  };
}

/** Compose writes a port as `HOST:PORT:PORT`, with `/udp` after it for UDP. */
export function bindingsOf({ ports = [] }: { ports?: string[] }): Docker.PortMap {
  return Object.fromEntries(
    ports.map((each) => {
      const [, HostIp = '', HostPort = '', network = 'tcp'] = /^\[?(.*?)\]?:\d+:(\d+)(?:\/(udp))?$/.exec(each) ?? [];
      return [`${HostPort}/${network}`, [{ HostIp, HostPort }]];
    }),
  );
}
