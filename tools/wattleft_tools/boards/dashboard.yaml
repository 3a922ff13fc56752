# wattleft's dashboard for Home Assistant. Paste it into a new dashboard's raw configuration editor.
views:
  - title: Battery
    type: sections
    max_columns: 3
    sections:
      - type: grid
        cards:
          - type: heading
            heading: Now
          - type: conditional
            conditions:
              - condition: state
                entity: binary_sensor.battery_problem
                state: "on"
            card:
              type: markdown
              content: |
                {% for text in [states('sensor.battery_trips'), states('sensor.battery_doubts')] %}
                {% if text not in ['none', 'unknown', 'unavailable'] %}
                <ha-alert alert-type="warning">{{ text | e }}</ha-alert>
                {% endif %}
                {% endfor %}
          - type: gauge
            entity: sensor.battery_displayed_charge
            name: Charge
            min: 0
            max: 100
            severity: {red: 0, yellow: 10, green: 20}
            grid_options: {columns: full}
          - type: tile
            entity: sensor.battery_usable_energy
            name: Usable energy
          - type: tile
            entity: sensor.battery_sure_energy
            name: At least
          - type: tile
            entity: sensor.battery_state_of_charge
            name: State of charge
          - type: tile
            entity: sensor.battery_state_of_charge_bound
            name: Give or take
            icon: mdi:plus-minus
          - type: entity-filter  # it hides what is not known
            conditions: &known
              - condition: state
                state_not: [unknown, unavailable]
            show_empty: false
            entities:
              - {entity: sensor.battery_time_to_empty, name: Time to empty}
              - {entity: sensor.battery_time_to_full, name: Time to full}
              - {entity: sensor.battery_power, name: Power}
              - {entity: sensor.battery_current, name: Current}
              - {entity: sensor.battery_voltage, name: Voltage}
              - {entity: sensor.battery_temperature, name: Temperature}
              - {entity: binary_sensor.battery_charge_allowed, name: Charge allowed}
              - {entity: binary_sensor.battery_discharge_allowed, name: Discharge allowed}
              - {entity: sensor.battery_charge_limit, name: Charge limit}
              - {entity: sensor.battery_discharge_limit, name: Discharge limit}
      - type: grid
        cards:
          - type: heading
            heading: History
          - type: history-graph
            hours_to_show: 24
            entities:
              - {entity: sensor.battery_state_of_charge, name: State of charge}
              - {entity: sensor.battery_state_of_charge_bound, name: Give or take}
              - {entity: sensor.battery_power, name: Power}
          - type: statistics-graph
            chart_type: bar
            period: day
            days_to_show: 14
            stat_types: [change]
            entities:
              - {entity: sensor.battery_charged_energy, name: Charged}
              - {entity: sensor.battery_discharged_energy, name: Discharged}
      - type: grid
        cards:
          - type: heading
            heading: Cells
          - type: entity-filter
            conditions: *known
            show_empty: false
            entities:
              - {entity: sensor.battery_weak_cell, name: Weak cell, icon: "mdi:battery-alert-variant-outline"}
              - {entity: sensor.battery_gain_from_a_new_cell, name: A new cell would add, icon: "mdi:battery-plus"}
              - {entity: sensor.battery_gain_from_balancing, name: Balancing would add, icon: "mdi:scale-balance"}
              - {entity: sensor.battery_health, name: Health, icon: "mdi:heart-pulse"}
              - {entity: sensor.battery_capacity, name: Capacity, icon: "mdi:battery-high"}
              - {entity: sensor.battery_energy_when_full, name: Energy when full}
              - {entity: sensor.battery_resistance, name: Resistance, icon: "mdi:omega"}
              - {entity: sensor.battery_cycles, name: Cycles, icon: "mdi:battery-sync"}
              - {entity: sensor.battery_cell_spread, name: Cell spread}
          - type: markdown
            show_empty: false
            content: |
              {% macro figure(entity) -%}
              {% if has_value(entity) -%}
              {% set value, bound = states(entity) | float, state_attr(entity, 'bound') | float(0) -%}
              {% set places = 2 if value < 10 and entity.endswith('capacity') else 0 -%}
              {{ '%.*f&plusmn;%.*f' % (places, value, places, bound) }}
              {%- endif %}
              {%- endmacro %}
              {% set cell = 'sensor.battery_cell_' %}
              {% if has_value(cell ~ 1) %}
              | Cell | V | SOC % | Ah | Resist. % |
              |--:|--:|--:|--:|--:|
              {% for n in range(1, 193) if has_value(cell ~ n) -%}
              | {{ n }}{{ ' (weak)' if is_state('sensor.battery_weak_cell', n | string) else '' }}
              {{- ' | %.3f' % (states(cell ~ n) | float) }}
              {%- for part in ['_charge', '_capacity', '_resistance'] %} | {{ figure(cell ~ n ~ part) }}{% endfor %} |
              {% endfor %}
              {% endif %}
