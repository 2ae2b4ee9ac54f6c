# Written by `lsga deploy`: change the net or its topology and deploy again, rather than editing this.
#
#   docker compose up                              start, or resume
#   docker compose exec coordinator lsga status    look at the run
#   docker compose down --volumes                  forget the run

x-container: &container
  image: "${LSGA_IMAGE:-lsga-kitchen:d2134539b979}"
  pull_policy: never
  user: "65532:65532"
  cap_drop: ["ALL"]
  security_opt: ["no-new-privileges:true"]
  read_only: true

x-member: &member
  <<: *container
  restart: unless-stopped
  stop_grace_period: 5s
  depends_on:
    credentials:
      condition: service_completed_successfully
  healthcheck:
    test: ["CMD", "/usr/local/bin/lsga", "health"]
    interval: 5s
    timeout: 5s
    retries: 3
    start_period: 10s
  logging:
    driver: json-file
    options:
      max-size: "10m"
      max-file: "2"

services:
  # Runs once, and puts each member's key into a volume that only that member mounts.
  credentials:
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: "${LSGA_BASE_IMAGE:-scratch}"
        BUILD_IMAGE: "${LSGA_BUILD_IMAGE:-rust:1.95-bookworm}"
    command: ["credentials", "/cluster"]
    network_mode: none
    volumes:
      - "baker-credentials:/cluster/baker/credentials"
      - "chef-credentials:/cluster/chef/credentials"
      - "stove-credentials:/cluster/stove/credentials"
      - "pantry-credentials:/cluster/pantry/credentials"
      - "coordinator-credentials:/cluster/coordinator/credentials"

  "baker":
    <<: *member
    command: ["node", "/cluster/baker"]
    environment:
      LSGA_DIR: "/cluster/baker/state"
    volumes:
      - "baker-credentials:/cluster/baker/credentials:ro"
      - "baker-state:/cluster/baker/state"

  "chef":
    <<: *member
    command: ["node", "/cluster/chef"]
    environment:
      LSGA_DIR: "/cluster/chef/state"
    volumes:
      - "chef-credentials:/cluster/chef/credentials:ro"
      - "chef-state:/cluster/chef/state"

  "stove":
    <<: *member
    command: ["node", "/cluster/stove"]
    environment:
      LSGA_DIR: "/cluster/stove/state"
    volumes:
      - "stove-credentials:/cluster/stove/credentials:ro"
      - "stove-state:/cluster/stove/state"

  "pantry":
    <<: *member
    command: ["node", "/cluster/pantry"]
    environment:
      LSGA_DIR: "/cluster/pantry/state"
    volumes:
      - "pantry-credentials:/cluster/pantry/credentials:ro"
      - "pantry-state:/cluster/pantry/state"

  "coordinator":
    <<: *member
    command: ["coordinator", "/cluster/coordinator"]
    environment:
      LSGA_DIR: "/cluster/coordinator/state"
      LSGA_PUBLIC_URL: "http://127.0.0.1:${LSGA_UI_PORT:-7480}"
    volumes:
      - "coordinator-credentials:/cluster/coordinator/credentials:ro"
      - "coordinator-state:/cluster/coordinator/state"
    ports:
      - "127.0.0.1:${LSGA_UI_PORT:-7480}:7480"

volumes:
  baker-credentials:
  baker-state:
  chef-credentials:
  chef-state:
  stove-credentials:
  stove-state:
  pantry-credentials:
  pantry-state:
  coordinator-credentials:
  coordinator-state:
