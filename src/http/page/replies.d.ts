// What the page reads of the API's replies. docs/api.md says what the fields mean.

export type Unit = "plain" | "bits_per_second";
export type State = "drained" | "down" | "overloaded" | "degraded" | "draining" | "full" | "ok";
export type ServerState = "drained" | "reported_down" | "joining" | "down" | "up";
export type Role = "leader" | "follower" | "holding" | "alone";
export type Location = { latitude: number; longitude: number };
export type Series = (number | null)[];

export interface Overview {
  version: string;
  time: number;
  uptime_seconds: number;
  load_unit: Unit;
  queries: { replies: number };
  allocation: { age_seconds: number; duration_seconds: number; interval_seconds: number; target: number };
  reloads: Record<"config" | "map", { error: string | null }>;
  demand: number;
  spilled: number;
  clusters: ClusterSummary[];
  places: Place[];
  unlocated_demand: number;
  spills: Spill[];
  serials: { name: string; cluster: string; answers_per_second: number; k: number }[];
  events: { id: number; time: number; severity: "info" | "warning" | "critical"; text: string }[];
  drains: Drain[];
  fleet: Fleet | null;
}

export interface Fleet {
  node: string;
  role: Role;
  connected: boolean;
  error: string | null;
  leader: string | null;
  unseen_share: number;
  nodes: FleetNode[];
}

export interface FleetNode {
  name: string;
  role: Role;
  version: string;
  silent: boolean;
  message_age_seconds: number;
  lag_seconds: number | null;
  differs: ("config" | "map" | "drains")[];
  judges: boolean;
  answers_per_second: number;
}

export interface Cluster {
  name: string;
  location: Location | null;
  state: State;
  configured_capacity: number | null;
  capacity: number | null;
  target: number | null;
  demand: number;
  unsteered: number;
  load: number | null;
  reports: "fresh" | "stale" | "never";
  report_age_seconds: number | null;
}

export interface ClusterSummary extends Cluster {
  server_counts: Record<ServerState, number>;
}

export interface ClusterDetail extends Cluster {
  time: number;
  load_unit: Unit;
  classes: { name: string; demand: number; capacity: number | null; target: number | null; drained: number }[];
  history: History;
  spills: Spill[];
  servers: Server[];
}

export interface History {
  times: number[];
  load: Series;
  demand: Series;
  unsteered: Series;
  target: Series;
  capacity: Series;
  classes: { name: string; demand: Series; target: Series; capacity: Series }[];
}

export interface Server {
  name: string;
  state: ServerState;
  reported_down: string | null;
  addresses: { address: string; healthy: boolean; unchanged_seconds: number | null; last_error: string | null }[];
}

export interface Place {
  name: string | null;
  location: Location;
  demand: number;
  cluster: string | null;
}

export interface Spill {
  from: string;
  to: string;
  demand: number;
  share: number;
  added_rtt_ms: number | null;
}

export interface Drain {
  target: string;
  state: "draining" | "drained" | "absent" | "lifted";
  local: boolean;
  progress: number;
  reason: string | null;
  start_time: number;
  expiry_time: number | null;
}

export interface DrainReply {
  applied: boolean;
  preview: Preview | null;
}

export interface Preview {
  load_unit: Unit;
  objections: string[];
  moved: number;
  moves: {
    from: string | null;
    to: string | null;
    demand: number;
    rtt_before_ms: number | null;
    rtt_ms: number | null;
  }[];
  before: Placement;
  after: Placement;
}

export interface Placement {
  clusters: { name: string; state: State; capacity: number | null; load: number }[];
}

export interface Explanation {
  name: string;
  type: string;
  client: string;
  service: string;
  serial: number | null;
  class: string;
  ttl: number;
  network: { place: string | null; scope: string; origin: string | null };
  rule: { match: string; at: string } | null;
  outcome: "steered" | "no_data" | "down_serve" | "down_fallback" | "servfail";
  answers: { cluster: string | null; share: number; addresses: string[]; cname: string | null }[];
  clusters: { name: string; score_ms: number | null; ranked_by: string; standing: string; reason: string }[];
  referral: { host: string }[];
  https: string | null;
  why_not: { target: string; reason: string }[];
}
